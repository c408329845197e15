# The factory layout of E-CAN, from public sources (commaai/opendbc). Others have checked the frames that
# it reads against one car's bus (kelvin926/Ioniq5_ECAN). It has never commanded a car.
format: 1
dbc: ioniq5.dbc
bus: {bitrate: 500000, data_bitrate: 2000000}

frames:
  WHEELS: {rate_hz: 100, counter: counter, checksum: &crc {signal: crc, kind: hyundai}}
  POWERTRAIN: {rate_hz: 100, counter: counter, checksum: *crc}
  BRAKES: {rate_hz: 50, counter: counter, checksum: *crc}
  BUTTONS:
    rate_hz: 50
    counter: counter
    counter_max: 14
    checksum: {signal: crc, kind: crc8, polynomial: 0x1D, initial: 0, final_xor: 0x97}
  BUTTONS_ALT: {rate_hz: 50, counter: counter, checksum: *crc, unused: {cruise_button: 7}}
  INERTIAL: {rate_hz: 100, counter: counter, checksum: *crc}
  LIMITER: {rate_hz: 10, stale_s: 2, checksum: *crc}
  PACK_VOLTAGE: {rate_hz: 10, stale_s: 1, checksum: *crc}
  PACK_CURRENT: {rate_hz: 10, stale_s: 1, checksum: *crc}
  SCC_CONTROL: {rate_hz: 50, counter: counter, checksum: *crc}

signals:
  speed: {frame: WHEELS, signals: [front_left, front_right, rear_left, rear_right], scale: 0.2777777778}
  accelerator: {frame: POWERTRAIN, signal: accelerator, above: 0}
  in_drive: {frame: POWERTRAIN, signal: gear, equals: 5}
  brake: {frame: BRAKES, signal: driver_braking, above: 0}
  cruise_fault: {frame: BRAKES, signal: cruise_fault, above: 0}
  set_button: {frame: BUTTONS, signal: cruise_button, equals: 2}
  cancel_button: {frame: BUTTONS, signal: cruise_button, equals: 4}
  # The car need not send these.
  miles: {frame: BUTTONS_ALT, signal: miles, equals: 1}
  limiter: {frame: LIMITER, signal: limiter_on, above: 0}
  accel: {frame: INERTIAL, signals: [longitudinal], scale: 9.80665}
  pack_voltage: {frame: PACK_VOLTAGE, signals: [voltage]}
  pack_current: {frame: PACK_CURRENT, signals: [current]}

command:
  frame: SCC_CONTROL
  accel: accel_ramped
  target: accel_target
  stop_request: stop_request
  set_speed: set_speed
  active: {mode: 1, jerk_lower: 5}
  inactive: {mode: 0, jerk_lower: 1}
  # What openpilot sends. The meaning of the constants is unknown.
  always: {main_on: 1, jerk_upper: 3, object_distance: 1, object_status: 2, gap_setting: 4,
           constant_44: 3, constant_48: 100, constant_105: 4}

limits: {accel_min_mps2: -3.5, accel_max_mps2: 2, jerk_mps3: 5, stop_mps2: 2.5, response_s: 0.5}

battery:
  request_id: 0x7E4
  reply_id: 0x7EC
  identifier: 0x0101
  reply_bytes: 62
  current: {byte: 13, signed: true, scale: 0.1, min: -1000, max: 1000}
  voltage: {byte: 15, scale: 0.1, min: 400, max: 900}
