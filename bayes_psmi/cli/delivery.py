"""All that follows the main analysis, in an order in which no failure costs what came before."""

import sys
import traceback
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import typer

from bayes_psmi.cli import output
from bayes_psmi.cli.further import Further
from bayes_psmi.cli.messages import FORESEEN, collected_warnings, explanation, tell
from bayes_psmi.cli.options import Settings, chosen
from bayes_psmi.cli.spelling import Spelling, respell
from bayes_psmi.io.paths import as_path
from bayes_psmi.messages import announce, old_doubt, printable
from bayes_psmi.results.result import Result

_ONLY_THE_REPORT = (
    "min_count= applies to the report alone. Small counts are not withheld from the terminal's "
    "output, the JSON, a saved result or an export."
)


@dataclass
class _Progress:
    """What has been done so far, and what has gone wrong."""

    answers: list[output.Answer] = field(default_factory=list)
    written: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @contextmanager
    def step(self, preface: str) -> Iterator[None]:
        """Record a failure, and go on to the next step."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, FORESEEN):
                traceback.print_exc()
            self.failures.append(preface + explanation(error))


def deliver(
    result: Result,
    settings: Settings,
    further: Sequence[Further] = (),
    earlier: Collection[warnings.WarningMessage] = (),
    *,
    as_json: bool = False,
    write_toml: Path | None = None,
    spell: Spelling = respell,
) -> None:
    """Save the result and print it, then run the further analyses and write the other files."""
    progress = _Progress()
    with collected_warnings() as later:
        try:
            try:
                _keep(result, settings, write_toml, progress)
            finally:
                if not as_json:
                    print(output.result_text(result, spell), flush=True)
            _export(result, settings, progress)
            for request in further:
                _run(request, result, settings, progress)
            _report(result, settings, progress, len(further) - len(progress.answers))
        except KeyboardInterrupt:
            progress.failures.append("The command was stopped before all of its steps were done.")
            raise
        finally:
            raised = [*result.warnings, *(str(w.message) for w in (*earlier, *later))]
            _conclude(result, progress, raised, as_json, spell)
    if progress.failures:
        raise typer.Exit(1)


def _keep(result: Result, settings: Settings, toml: Path | None, progress: _Progress) -> None:
    if settings["save"] is not None:
        from bayes_psmi.io.saved import saving

        with progress.step("The result was not saved. "):
            path = saving.save(result, settings["save"])
            progress.written.append(f"Saved the result, with the data, in {path}")
    if toml is not None:
        from bayes_psmi.cli.analysis_file import write_analysis

        with progress.step("The TOML file was not written. "):
            seed = chosen({"random_seed": output.seed_of(result)}, ["random_seed"])
            path = write_analysis({**settings, **seed}, toml)
            progress.written.append(f"Wrote the options to {path}, for bayes-psmi run")


def _export(result: Result, settings: Settings, progress: _Progress) -> None:
    if settings["export"] is not None:
        from bayes_psmi.io.exports import exporting

        with progress.step("The imputations were not exported. "):
            path = exporting.export(result, settings["export"], style=settings["export_style"])
            progress.written.append(f"Exported the imputed data and their weights to {path}")


def _run(request: Further, result: Result, settings: Settings, progress: _Progress) -> None:
    with progress.step(f"{request.name} failed. "), collected_warnings() as raised:
        found = request.run(result, settings)
        texts = list(dict.fromkeys(str(w.message) for w in raised))
        progress.answers.append(output.Answer(request, found, texts))


def _report(result: Result, settings: Settings, progress: _Progress, failed: int) -> None:
    if settings["report"] is None:
        return
    from bayes_psmi.reporting import document

    contents = chosen(settings, ["title", "labels", "min_count"])
    for answer in progress.answers:
        contents.setdefault(answer.request.group, []).append(answer.found)
    with progress.step("The report was not written. "):
        path = document.report(result, as_path(settings["report"]), **contents)
        without = f", without the {'analysis' if failed == 1 else 'analyses'} that failed"
        progress.written.append(f"Wrote the report to {path}{without if failed else ''}")
    if settings["min_count"] is not None:
        announce([old_doubt(_ONLY_THE_REPORT)])


def _conclude(
    result: Result, progress: _Progress, raised: list[str], as_json: bool, spell: Spelling
) -> None:
    """Print the rest. Each warning is shown once: beside its result, or on standard error."""
    shown = set[str]()
    if as_json:
        print(output.as_json(result, progress.answers, progress.failures, spell), flush=True)
    else:
        shown.update(result.warnings)
        for answer in progress.answers:
            print(output.answer_text(answer, spell), flush=True)
            shown.update(answer.found.notes)
    for text in dict.fromkeys([*raised, *(w for each in progress.answers for w in each.warnings)]):
        if text not in shown:
            tell("Warning", spell(text))
    if progress.written:
        stream, gap = (sys.stderr, "") if as_json else (sys.stdout, "\n")
        print(gap + "\n".join(map(printable, progress.written)), file=stream, flush=True)
    for text in progress.failures:
        tell("Error", spell(text))
