"""Running `clean`'s tasks, and telling how they went."""

from __future__ import annotations

import contextlib
import functools
import logging
import multiprocessing
import signal
import sys
import traceback
import typing
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from quietbore.cli.display import print_json, print_summary, progress_bar, say
from quietbore.cli.signals import interrupted_by_kill
from quietbore.config.setup import load_setup
from quietbore.io.cleaned import cleaned_paths
from quietbore.offline.batch import is_finished, plan
from quietbore.offline.study import note_result, write_study
from quietbore.offline.task import Outcome, ReportShare, Task
from quietbore.rack.model.rack import RackFactory, model_rack
from quietbore.util.errors import QuietboreError, explain
from quietbore.util.jit import on_compiling
from quietbore.util.log import log_beside
from quietbore.util.runtime import process_context, reuse_freed_memory

logger = logging.getLogger(__name__)


class Failure(typing.NamedTuple):
    reason: str
    traceback: str = ""
    refused: bool = False  # by one of our own checks, whose reason says it all


Result = Outcome | Failure | None  # cleaned, why not, or found finished


def run_one(task: Task) -> None:
    with progress_bar(f"Cleaning {task.source.name}", 1) as progress:
        outcome = _run(task, progress)
    print_summary(*outcome, input=task.source)


def run_many(
    sources: Sequence[Path], like: Task, suffix: str, jobs: int, participants: Sequence[str]
) -> None:
    load_setup(like.setup_file).at_rate(like.rate)  # a mistake there is every file's
    tasks, counts = plan(sources, like, suffix, participants), Counter[str]()
    results = _in_processes(tasks, jobs) if jobs > 1 else ((t, _attempt(t)) for t in tasks)
    failures = []
    with progress_bar(f"Cleaning {len(tasks)} recordings", len(tasks)) as progress:
        for task, result in results:
            counts[_tell(task, result)] += 1
            if isinstance(result, Failure):
                failures.append((task, result.reason))
            note_result(task, result.reason if isinstance(result, Failure) else None)
            progress(counts.total())
    say("In all", ", ".join(f"{count} {fate}" for fate, count in sorted(counts.items())))
    if like.report:
        written = write_study(like.output, like.report.name, tasks, failures)
        say("Study", ", ".join(map(str, written)))
    if failures:
        raise QuietboreError(f"{len(failures)} of {len(tasks)} recordings were not cleaned")


def _tell(task: Task, result: Result) -> str:
    """Print what became of a recording, and return the word for it."""
    if isinstance(result, Outcome):
        say("Cleaned", str(task.source))
        print_summary(*result, input=task.source)
        return "cleaned"
    if result is None:
        lacks_report = task.report and not task.report.exists()
        more = ", but has no report; --overwrite makes one" if lacks_report else ""
        say("Skipped", f"{task.source}: {task.output} is finished{more}")
        print_json(input=task.source, skipped=True, files=cleaned_paths(task.output))
        return "skipped"
    say("Failed", f"{task.source}: {result.reason}")
    print_json(input=task.source, error=result.reason)
    with contextlib.nullcontext() if result.refused else log_beside(task.output):
        logger.error("%s was not cleaned: %s\n%s", task.source, *result[:2])
    return "failed"


def _run(task: Task, progress: ReportShare = lambda share: None) -> Outcome:
    reuse_freed_memory()
    with on_compiling(functools.partial(say, "Compiling")), contextlib.ExitStack() as resources:
        return task.run(_rack(task.engine, resources), progress)


def _rack(engine: str | None, resources: contextlib.ExitStack) -> RackFactory | None:
    if engine == "gateware":
        from quietbore_sim.rack.engine import GatewareEngine

        latest = resources.enter_context(contextlib.ExitStack())

        def fresh(*settings: typing.Any) -> GatewareEngine:
            latest.close()  # each segment of a recording has a rack, and one runs at a time
            return latest.enter_context(contextlib.closing(GatewareEngine(*settings)))

        return fresh
    return model_rack if engine else None


def _attempt(task: Task) -> Result:
    try:
        return None if is_finished(task) else _run(task)
    except Exception as error:  # whatever it is, the other recordings go on
        refused = isinstance(error, QuietboreError) and not error.__cause__
        return Failure(explain(error), traceback.format_exc(), refused)


def _work(task: Task, pipe: Connection, to_stderr: bool) -> None:
    sys.stdout = sys.stderr if to_stderr else sys.stdout  # as in the parent, under --json
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on, once
    with contextlib.suppress(KeyboardInterrupt), interrupted_by_kill():
        pipe.send(_attempt(task))


def _in_processes(tasks: list[Task], jobs: int) -> Iterator[tuple[Task, Result]]:
    """Each has a process to itself, so one that is killed takes no other with it."""
    context, waiting = process_context(__name__), deque(tasks)
    running: dict[Any, tuple[Task, multiprocessing.Process]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                ours, theirs = context.Pipe(duplex=False)
                process = context.Process(
                    target=_work, args=(waiting[0], theirs, sys.stdout is sys.stderr)
                )
                process.start()
                theirs.close()
                running[ours] = waiting.popleft(), process
            for pipe in typing.cast(list[Any], wait(running)):
                try:
                    result = pipe.recv()
                except EOFError:
                    result = Failure("its process was killed, perhaps for want of memory")
                task, process = running.pop(pipe)
                process.join()
                yield task, result
    finally:
        for _, process in running.values():
            process.terminate()
            process.join()
