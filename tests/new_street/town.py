"""A made-up town as OpenStreetMap would have it, anywhere on Earth. Places are metres east and north.

A divided avenue runs east along y = 0, with signals at x = 200 and 400. A lane at y = 200 runs one way, to
the west. Three streets join the two, and an island far to the north has no bridge.
"""

import math

import numpy as np

BERLIN, SYDNEY, LIMA = (52.52, 13.40), (-33.87, 151.20), (-12.05, -77.04)


def degrees(x_m, y_m, centre=BERLIN):
    """(Latitude, longitude)."""
    return centre[0] + y_m / 111_200, centre[1] + x_m / 111_400 / math.cos(math.radians(centre[0]))


def point(x_m, y_m, centre=BERLIN):
    return "{:.7f},{:.7f}".format(*degrees(x_m, y_m, centre))


def write_extract(path, centre=BERLIN, eastwards_y_m=-7):
    """The ways come first, as Overpass lists them."""
    along, y_m = (-300, 0, 200, 400, 700), eastwards_y_m
    one_way = {"oneway": "yes"}
    avenue = {"highway": "primary", "lanes": "2", "maxspeed": "50", **one_way}
    street = {"highway": "residential", "maxspeed": "30"}
    ways = [
        ([(x, y_m) for x in along], avenue),
        ([(x, -y_m) for x in along[::-1]], avenue),
        ([(400, 200), (200, 200), (0, 200)], street | one_way),
        *(([(x, -200), (x, -7), (x, 7), (x, 200), (x, 350)], street) for x in (0, 200, 400)),
        ([(0, 900), (200, 900), (400, 900)], street),
        ([(200, 900), (200, 1000)], street),
    ]
    ids = {place: 1 + i for i, place in enumerate(dict.fromkeys(p for places, _ in ways for p in places))}
    lines = []
    for number, (places, tags) in enumerate(ways, 1):
        parts = [f'<nd ref="{ids[p]}"/>' for p in places] + [f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()]
        lines.append(f'<way id="{number}">{"".join(parts)}</way>')
    for (x_m, y_m), number in ids.items():
        signal = '<tag k="highway" v="traffic_signals"/>' * (x_m in (200, 400) and abs(y_m) == 7)
        lat, lon = degrees(x_m, y_m, centre)
        lines.append(f'<node id="{number}" lat="{lat:.7f}" lon="{lon:.7f}">{signal}</node>')
    path.write_text('<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(lines) + "\n</osm>\n")
    return path


def drive(corners, every_m=9.0):
    """Rows (x, y, distance) along a line."""
    along_m = np.append(0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())
    at_m = np.append(np.arange(0, along_m[-1], every_m), along_m[-1])
    return np.column_stack([*(np.interp(at_m, along_m, axis) for axis in np.transpose(corners)), at_m])


def write_gpx(path, rows):
    """Each row is (x, y, height), or has no height."""
    points = "".join(
        '<trkpt lat="{:.7f}" lon="{:.7f}">'.format(*degrees(*row[:2]))
        + "".join(f"<ele>{height_m:.1f}</ele>" for height_m in row[2:])
        + "</trkpt>\n"
        for row in rows
    )
    track = f"<trk><trkseg>\n{points}</trkseg></trk>"
    path.write_text(f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{track}</gpx>\n')
    return path
