"""A Functional Mock-up Unit for co-simulation, in FMI 2 or 3, through FMPy."""

import contextlib
import ctypes
import functools
import io
import logging
import math
import os
import shutil
import tempfile
import threading
import weakref
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from vil.errors import InputError, about, suggest
from vil.system import plugins
from vil.system.child import CrashError
from vil.system.error_output import ErrorOutput
from vil.system.supervised import SupervisedProcess, scratch_folder
from vil.system.watchdog import HaltError, Heartbeat, Limits, Stage

Value = float | str
_REALS = ("Real", "Float32", "Float64")
_INTEGERS = {"Integer": "int32", "Enumeration": "int32"} | {
    f"{sign}Int{bits}": f"{sign.lower()}int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)
}
_STATUSES = ("OK", "Warning", "Discard", "Error", "Fatal", "Pending")
_FATAL = 4


class Variable(NamedTuple):
    name: str
    reference: int
    type: str
    """FMI's name for it."""
    start: str | None
    least: str | None
    most: str | None
    words: Mapping[int, str]
    """The names of an enumeration's values."""

    @property
    def is_number(self) -> bool:
        return self.type != "String"

    @property
    def option_type(self) -> Any:
        """What may be given for it, for pydantic."""
        if self.type in ("Boolean", "String"):
            return bool if self.is_number else str
        if self.type in _REALS:
            least, most = (None if limit is None else float(limit) for limit in (self.least, self.most))
            return Annotated[float, Field(ge=least, le=most, allow_inf_nan=False)]
        whole = np.iinfo(_INTEGERS[self.type])
        least, most = min(self.words, default=whole.min), max(self.words, default=whole.max)
        return Annotated[int, Field(ge=int(self.least or least), le=int(self.most or most))]


class Unit:
    """A unit's file as it was when it was read. Only its scalar variables count."""

    def __init__(self, path: Path) -> None:
        self.path, self._content = path, path.read_bytes()
        self._spare_folders: list[str] = []
        self._warned_of: set[str] = set()
        with about(path):
            self.description = _description(self._content)
            _check_runs_here(self.description, self._content, path)
        self.inputs, self.outputs, self.parameters = (
            {one.name: _variable(one) for one in self.description.modelVariables if _counts(one, causality)}
            for causality in ("input", "output", "parameter")
        )
        self.settable = self.parameters | self.inputs
        simulation, experiment = self.description.coSimulation, self.description.defaultExperiment
        stated_s = float(simulation.fixedInternalStepSize or (experiment and experiment.stepSize) or 0)
        self.own_step_s = _exact(stated_s) if 0 < stated_s < math.inf else None
        """The step that it needs, or else the one that it prefers, if it states either."""
        is_rigid = simulation.fixedInternalStepSize or not simulation.canHandleVariableCommunicationStepSize
        self.has_fixed_step = bool(self.own_step_s and is_rigid)

    def __reduce__(self) -> tuple[Any, ...]:
        return load_unit, (self.path,)

    def __str__(self) -> str:
        return f"{self.path.name}, FMI {self.description.fmiVersion}"

    def require_output(self, name: str, meaning: str) -> None:
        if name not in self.outputs or not self.outputs[name].is_number:
            raise InputError(
                f"{self.path}: it has no output {name}. Give that name to {meaning}, and export it again. "
                f"{suggest(name, self.outputs) if self.outputs else 'It has no scalar outputs at all.'}"
            )

    def option_types(self, unmatched: Iterable[str]) -> dict[str, Any]:
        """Its parameters are options, and so are the inputs that nothing feeds."""
        return {name: self.settable[name].option_type for name in (*self.parameters, *unmatched)}

    def with_values(self, names: Iterable[str], options: Mapping[str, Any]) -> list[str]:
        return [f"{name}={options.get(name, self.settable[name].start)}" for name in names]

    def warn_of_unset(self, inputs: Iterable[str]) -> None:
        """Once for each, since a misspelt name would otherwise pass unseen."""
        if unset := [name for name in inputs if name not in self._warned_of]:
            self._warned_of.update(unset)
            text = "%s: nothing feeds these inputs, so they stay as they start: %s. Rename or set them."
            logging.getLogger(__name__).warning(text, self.path.name, ", ".join(self.with_values(unset, {})))

    def step_within(self, period_s: float) -> float:
        """The communication step by which it can be taken through a period."""
        if not self.has_fixed_step or self.own_step_s is None:
            return period_s
        if _exact(period_s) % self.own_step_s:
            raise InputError(
                f"{self.path}: its fixed step of {float(self.own_step_s):g} s does not divide {period_s:g} s. "
                "Export it with a step that does."
            )
        return float(self.own_step_s)

    @contextlib.contextmanager
    def unpacked(self) -> Iterator[str]:
        """A copy for one instance at a time, since generated code often keeps its state in global variables."""
        if not self._spare_folders:
            folder = tempfile.mkdtemp(prefix="vil-fmu-", dir=scratch_folder())
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self._spare_folders.append(str(_fmpy().extract(io.BytesIO(self._content), folder)))
        folder = self._spare_folders.pop()
        yield folder
        self._spare_folders.append(folder)


def load_unit(name: str | Path) -> Unit:
    _fmpy()
    path = Path(os.path.expanduser(name)).absolute()  # noqa: PTH111
    try:
        status = path.stat()
        return _loaded(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise InputError(f"{path}: cannot read this unit: {error.strerror}. Check the path.") from None


@functools.lru_cache(maxsize=16)
def _loaded(path: Path, _changed_ns: int, _size: int) -> Unit:
    return Unit(path)


class Instance:
    """One simulation of a unit, from 0 s in steps of `step_s`. Once it is made, a failure raises `CrashError`.

    It takes from `settings` its parameters, and inputs that never change. `varying` names its other inputs.
    """

    def __init__(
        self, unit: Unit, step_s: float, settings: Mapping[str, Value], varying: Iterable[str]
    ) -> None:
        self._step_s, self._steps, self._running = step_s, 0, False
        self._is_fmi2 = unit.description.fmiVersion == "2.0"
        self._texts = [name for name, output in unit.outputs.items() if self._is_fmi2 and not output.is_number]
        _Log.output = ErrorOutput()
        with contextlib.ExitStack() as cleanup:
            try:
                self._fmu = _instantiated(unit.description, cleanup.enter_context(unit.unpacked()))
                self._setters = self._accessors("set", [unit.inputs[name] for name in varying])
                self._getters = self._accessors("get", unit.outputs.values())
                self._set_among(unit.parameters, settings)
                if self._is_fmi2:
                    self._fmu.setupExperiment()
                self._fmu.enterInitializationMode()
                self._set_among(unit.inputs, settings)
            except Exception as error:  # FMPy raises no narrower kind.
                raise InputError(f"{unit.path} could not start: {error}{_Log.output.ending()}") from None
            self._cleanup = cleanup.pop_all()

    def advance(self, inputs: Mapping[str, Value], until_s: float) -> dict[str, Any]:
        """Its outputs at `until_s`, with `inputs` held until then. The first are its initial inputs too."""
        fmu, step_s = self._fmu, self._step_s
        try:
            self._set(self._setters, inputs)
            if not self._running:
                fmu.exitInitializationMode()
                self._running = True
            while self._steps < round(until_s / step_s):
                flags = fmu.doStep(self._steps * step_s, step_s)
                self._steps += 1
                if not self._is_fmi2 and flags[1]:
                    raise CrashError(f"asked to end the simulation.{_Log.output.ending()}")
            outputs: dict[str, Any] = {}
            for get, names, references, _ in self._getters:
                outputs.update(zip(names, get(references), strict=True))
            for name in self._texts:  # FMPy decodes only those of FMI 3.
                outputs[name] = (outputs[name] or b"").decode(errors="replace")
        except _fmpy().fmi1.FMICallException as error:
            self._running = False
            if error.status == _FATAL:  # The standard allows no further call, not even to free it.
                self._fmu = None
            status = _STATUSES[min(error.status, len(_STATUSES) - 1)]
            raise CrashError(
                f"failed: {error.function} gave the status {status}.{_Log.output.ending()}"
            ) from None
        return outputs

    def close(self) -> None:
        """Harmless twice."""
        fmu, self._fmu = self._fmu, None
        if fmu is not None:
            with self._cleanup:
                if self._running:
                    fmu.terminate()
                fmu.freeInstance()

    def _accessors(self, verb: str, variables: Iterable[Variable]) -> list["_Accessor"]:
        """FMI has a function for each type."""
        by_type = defaultdict(list)
        for variable in variables:
            by_type[variable.type].append(variable)
        enumeration = "Integer" if self._is_fmi2 else "Int64"
        return [
            _Accessor(
                getattr(self._fmu, verb + (enumeration if kind == "Enumeration" else kind)),
                [variable.name for variable in group],
                [variable.reference for variable in group],
                _cast(kind),
            )
            for kind, group in by_type.items()
        ]

    def _set_among(self, variables: Mapping[str, Variable], values: Mapping[str, Value]) -> None:
        self._set(self._accessors("set", [variables[name] for name in values if name in variables]), values)

    @staticmethod
    def _set(setters: Iterable["_Accessor"], values: Mapping[str, Value]) -> None:
        for put, names, references, cast in setters:
            put(references, [cast(values[name]) for name in names])


class InstanceProcess:
    """An `Instance` in a supervised process, where its crash or hang is a `CrashError` too."""

    def __init__(self, limits_s: Limits, *arguments: Any) -> None:
        self._process = SupervisedProcess(functools.partial(_Host, arguments), limits_s, threading.Event())

    def advance(self, inputs: Mapping[str, Value], until_s: float) -> dict[str, Value]:
        try:
            reply: dict[str, Value] | CrashError = self._process.ask(_Host.advance, inputs, until_s)
        except HaltError as halt:
            hung = f"hung: no answer in {halt.limit_s or 0:g} s. If it needs longer, set VIL_AGENT_TIMEOUT_S."
            raise CrashError(hung if halt.limit_s else f"crashed its process ({halt.cause}).") from None
        if isinstance(reply, CrashError):
            raise reply
        return reply

    def close(self) -> None:
        self._process.close()


class _Host:
    def __init__(self, arguments: tuple[Any, ...], heartbeat: Heartbeat) -> None:
        self._arguments, self._beat = arguments, heartbeat.beat
        self._instance: Instance | None = None

    def advance(self, inputs: Mapping[str, Value], until_s: float) -> dict[str, Value] | CrashError:
        self._beat(Stage.STEPPING, until_s)
        self._instance = self._instance or Instance(*self._arguments)
        try:
            return self._instance.advance(inputs, until_s)
        except CrashError as error:
            return error

    def close(self) -> None:
        if self._instance is not None:
            self._instance.close()


class _Accessor(NamedTuple):
    function: Callable[..., Any]
    names: list[str]
    references: list[int]
    cast: Callable[[Any], Any]


def _cast(kind: str) -> Callable[[Any], Any]:
    if kind not in _INTEGERS:
        return {"Boolean": bool, "String": str}.get(kind, float)
    least, most = np.iinfo(_INTEGERS[kind]).min, np.iinfo(_INTEGERS[kind]).max
    return lambda value: round(min(max(value, least), most))


class _Log:
    """Units' messages. FMPy has room for one FMI 2 logger in a process, so all instances share the latest."""

    output = ErrorOutput()

    @classmethod
    def add(cls, *arguments: Any) -> None:
        cls.output.add((arguments[-1] or b"") + b"\n")


@functools.cache
def _fmpy() -> Any:
    return plugins.require("fmpy", "fmu")


@functools.cache
def _fmi2_callbacks() -> Any:
    """They must outlive every instance."""
    fmi2, fmpy = _fmpy().fmi2, _fmpy()
    callbacks = fmi2.fmi2CallbackFunctions(
        fmi2.fmi2CallbackLoggerTYPE(_Log.add),
        fmi2.fmi2CallbackAllocateMemoryTYPE(fmpy.calloc),
        fmi2.fmi2CallbackFreeMemoryTYPE(fmpy.free),
    )
    with contextlib.suppress(AttributeError):  # It fills in the messages' numbers, and is not built for ARM.
        fmpy.logging.addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def _instantiated(description: Any, folder: str) -> Any:
    names = {"guid": description.guid, "modelIdentifier": description.coSimulation.modelIdentifier}
    is_fmi2, here = description.fmiVersion == "2.0", Path.cwd()
    try:
        fmu = (_fmpy().fmi2.FMU2Slave if is_fmi2 else _fmpy().fmi3.FMU3Slave)(unzipDirectory=folder, **names)
    finally:
        os.chdir(here)  # FMPy leaves it for the binary's, and does not come back if that fails to load.
    fmu.instantiate(**({"callbacks": _fmi2_callbacks()} if is_fmi2 else {"logMessage": _Log.add}))
    return fmu


def _description(content: bytes) -> Any:
    """Not held to FMI's schema, which many a tool's working units break."""
    try:
        return _fmpy().read_model_description(io.BytesIO(content), validate=False)
    except Exception as error:  # FMPy raises no narrower kind.
        raise InputError(f"this is no FMU, or it is damaged ({error}). Export it again.") from None


def _check_runs_here(description: Any, content: bytes, path: Path) -> None:
    fmpy, version = _fmpy(), description.fmiVersion
    if version == "1.0":
        raise InputError("this unit is in FMI 1. Export it in FMI 2 or 3, for co-simulation.")
    if description.coSimulation is None:
        kind = "model exchange" if description.modelExchange else "scheduled execution"
        raise InputError(f"this unit is for {kind} only. Export it for co-simulation, so that it has a solver.")
    here = fmpy.platform if version == "2.0" else fmpy.platform_tuple
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if f"binaries/{here}/{description.coSimulation.modelIdentifier}{fmpy.sharedLibraryExtension}" in names:
        return
    others = {name.split("/")[1] for name in names if name.startswith("binaries/") and name.count("/") > 1}
    built = f"only for {', '.join(sorted(others - {here}))}" if others - {here} else "nor for any other"
    has_source = any(name.startswith("sources/") and not name.endswith("/") for name in names)
    first = (
        "It holds its source, so" if has_source else "Export it on this platform, or with its source and then"
    )
    raise InputError(f'it has no binary for {here}, {built}. {first} run: fmpy compile "{path}"')


def _counts(variable: Any, causality: str) -> bool:
    is_scalar = math.prod(variable.shape or ()) == 1
    return variable.causality == causality and is_scalar and variable.type not in ("Binary", "Clock")


def _variable(one: Any) -> Variable:
    declared = one.declaredType
    least, most = one.min or (declared and declared.min), one.max or (declared and declared.max)
    words = {int(item.value): item.name for item in declared.items} if declared else {}
    return Variable(one.name, one.valueReference, one.type, one.start, least, most, words)


def _exact(time_s: float) -> Fraction:
    """The fraction that a rounded time stands for, such as 1/60."""
    return Fraction(time_s).limit_denominator(1_000_000) or Fraction(time_s)
