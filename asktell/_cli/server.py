"""The subcommand `serve`, which answers each line of the standard input with one line of JSON.

A request is first checked as a whole, which changes nothing, and only then carried out.
"""

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NoReturn, TypeAlias

import attrs
import numpy as np

from .._journal.records import plain
from .._running.manual import ManualLoop
from .._scoring.derivatives import add_told_derivatives
from .._scoring.output import Output, read_outputs
from .._space.parameters import Choice
from .._space.space import Space
from .._util import checks
from .study import Study

MAX_LINE_BYTES = 2**20  # with the line's ending
MAX_POINTS = 1000  # in one ask
_MAX_MESSAGE = 500  # characters
_RESULT_KEYS = ("values", "residuals", "outputs")
_KEYS = {
    "ask": ("n", "fixed"),
    "tell": ("points", *_RESULT_KEYS, "constraints", "gradients", "jacobians"),
    "recommend": ("fixed",),
    "changed": (),
}

Message: TypeAlias = dict[str, Any]
Action: TypeAlias = Callable[[], Message]


def serve(args: argparse.Namespace) -> int:
    # Whatever a region's function or a strategy prints goes to the standard error, even from compiled code.
    with open(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        with Study.read(args.study).opened() as loop:
            answer_requests(loop, sys.stdin.buffer, answers)
    return 0


def answer_requests(loop: ManualLoop, requests: BinaryIO, answers: BinaryIO) -> None:
    """Answer until the requests end.

    A failure while a request is carried out, such as a full disk, is answered and then raised. The strategy may no
    longer agree with the journal, and only a new server can resume from that.
    """

    def send(answer: Message) -> None:
        answers.write(json.dumps(plain(answer)).encode() + b"\n")
        answers.flush()

    loop.begin_serving()
    for line in _lines(requests):
        try:
            with np.errstate(all="ignore"):
                action = _checked(loop, _read_request(line, loop.history.space))
        except Exception as error:  # A function of the region may raise anything.
            send(_refusal(error))
            continue
        try:
            answer = action()
        except Exception as error:
            send(_refusal(error))
            raise
        send(answer)


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """Yield each line, or as much of it as shows that it is too long. The rest of such a line is skipped."""
    while line := stream.readline(MAX_LINE_BYTES + 1):
        piece = line
        while len(line) > MAX_LINE_BYTES and piece and not piece.endswith(b"\n"):
            piece = stream.readline(MAX_LINE_BYTES)
        yield line


def _read_request(line: bytes, space: Space) -> Message:
    if len(line) > MAX_LINE_BYTES:
        raise ValueError(f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes")
    try:
        request = json.loads(line.decode("utf-8-sig"), parse_constant=_refuse_constant, object_pairs_hook=_object)
    except ValueError as error:
        raise ValueError(f"the line is not valid JSON in UTF-8: {error}") from None
    if not isinstance(request, dict) or not isinstance(op := request.get("op"), str):
        raise ValueError('a request must be a JSON object that names its "op", such as {"op": "ask"}')
    if op not in _KEYS:
        raise ValueError(checks.unknown("op", op, _KEYS))
    for key, value in request.items():
        if key != "op" and key not in _KEYS[op]:
            raise ValueError(checks.unknown(f"key of {op}", key, ("op", *_KEYS[op])))
        if _has_boolean(value, space):
            raise TypeError(f"{key} must hold numbers, got true or false")
    return request


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number; for a failed evaluation, write null")


def _object(pairs: list[tuple[str, Any]]) -> Message:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object has the same key twice")
    return found


def _has_boolean(value: Any, space: Space) -> bool:
    """Return whether there is a true or false, other than as a choice. NumPy would take it for 1 or 0."""
    if isinstance(value, dict):
        value = [item for name, item in value.items() if not isinstance(space._parameters.get(name), Choice)]
    return any(_has_boolean(item, space) for item in value) if isinstance(value, list) else isinstance(value, bool)


def _refusal(error: Exception) -> Message:
    text = str(error) if isinstance(error, ValueError | TypeError | OSError) else f"{type(error).__name__}: {error}"
    return {"error": "the line is nested too deeply" if isinstance(error, RecursionError) else text[:_MAX_MESSAGE]}


def _checked(loop: ManualLoop, request: Message) -> Action:
    """Validate the request, and return the function that carries it out and gives the answer."""
    return {"ask": _ask, "tell": _tell, "recommend": _recommend, "changed": _changed}[request["op"]](loop, request)


def _ask(loop: ManualLoop, request: Message) -> Action:
    n = checks.integer("n", request.get("n", 1), 1, MAX_POINTS)
    fixed = {} if request.get("fixed") is None else loop.read_fixed(request["fixed"])
    return lambda: {"points": [loop.history.space.named(point) for point in loop.ask_exactly(n, fixed)]}


def _tell(loop: ManualLoop, request: Message) -> Action:
    if "points" not in request:
        raise ValueError("tell needs the points")
    points = loop.scaling.admit("points", loop.history.space._rows("points", request["points"]))
    results, score = list(zip(points, _read_results(loop, request, len(points)), strict=True)), loop.scorer()
    for result in results:
        score(*result)

    def record() -> Message:
        loop.tell(results, [{}] * len(results), [], [])
        return {"evaluations": len(loop.history)}

    return record


def _read_results(loop: ManualLoop, request: Message, n: int) -> list[Output]:
    """Read the keywords of `Strategy.tell`, and return the outputs as the journal stores them, before any scoring."""
    history, kinds = loop.history, [key for key in _RESULT_KEYS if key in request]
    if len(kinds) != 1:
        raise ValueError("tell takes one of values, residuals and outputs; for a failed evaluation, write null")
    if "outputs" in request and history.scoring.observations is None:
        raise ValueError("outputs need [observations] in the study file to score them; tell values or residuals")
    given, gradients, jacobians = request[kinds[0]], request.get("gradients"), request.get("jacobians")
    values, vectors = (given, None) if "values" in request else (None, given)
    outputs = read_outputs(n, values, vectors, request.get("constraints"), history.objectives.count)
    if gradients is not None and vectors is not None:
        raise ValueError(f"gradients are the derivatives of values; with {kinds[0]}, give jacobians")
    if gradients is not None or jacobians is not None:
        history.objectives.check_takes_derivatives()
        add_told_derivatives(outputs, gradients, jacobians, history.space)
    if "outputs" in request:
        return [attrs.evolve(each, value=None, residuals=None, predictions=each.residuals) for each in outputs]
    return outputs if vectors is None else [attrs.evolve(each, value=None) for each in outputs]


def _recommend(loop: ManualLoop, request: Message) -> Action:
    point = loop.recommend(request.get("fixed"))
    return lambda: {"point": point}


def _changed(loop: ManualLoop, request: Message) -> Action:
    def announce() -> Message:
        loop.announce_change()
        return {"changes": len(loop.history.changes)}

    return announce
