"""All that follows the main analysis, in an order in which no failure costs what came before."""

import sys
import traceback
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import typer

from bayes_psmi.cli import output
from bayes_psmi.cli.further import Further
from bayes_psmi.cli.messages import FORESEEN, collected_warnings, explanation, tell, tell_error
from bayes_psmi.cli.options import Settings, chosen
from bayes_psmi.messages import Message, Note, Voice, announce, doubt, printable, say
from bayes_psmi.results.result import Result
from bayes_psmi.runtime.files import as_path

_WHOLE_FILES = "{min_count=} does not apply to a saved result or an export, which hold every row."


@dataclass
class _Progress:
    """What has been done so far, and what has gone wrong."""

    answers: list[output.Answer] = field(default_factory=list)
    written: list[str] = field(default_factory=list)
    failures: list[Message] = field(default_factory=list)

    @contextmanager
    def step(self, preface: Message) -> Iterator[None]:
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
    voice: Voice,
    further: Sequence[Further] = (),
    earlier: Collection[Message] = (),
    reuse: Note | None = None,
    *,
    as_json: bool = False,
    write_toml: Path | None = None,
) -> None:
    """Save the result and print it, then run the further analyses and write the other files."""
    progress, shown = (
        _Progress(),
        output.Output(result, voice, settings["min_count"], reuse, settings["simultaneous"]),
    )
    with collected_warnings() as later:
        try:
            try:
                _keep(result, settings, write_toml, progress)
            finally:
                if not as_json:
                    print(shown.result_text(), flush=True)
            _export(result, settings, progress)
            if voice.withholds and chosen(settings, ["save", "export"]):
                announce([doubt("rows_not_withheld", _WHOLE_FILES)])
            for request in further:
                _run(request, result, settings, progress)
            _report(result, settings, progress, len(further) - len(progress.answers))
        except KeyboardInterrupt:
            progress.failures += [say("The command was stopped before all of its steps were done.")]
            raise
        finally:
            _conclude(shown, progress, [*earlier, *later], as_json)
    if progress.failures:
        raise typer.Exit(1)


def _keep(result: Result, settings: Settings, toml: Path | None, progress: _Progress) -> None:
    if settings["save"] is not None:
        from bayes_psmi.io.saved import saving

        with progress.step(say("The result was not saved. ")):
            path = saving.save(result, settings["save"])
            progress.written.append(f"Saved the result, with the data, in {path}")
    if toml is not None:
        from bayes_psmi.cli.analysis_file import write_analysis

        with progress.step(say("The TOML file was not written. ")):
            seed = chosen({"random_seed": output.seed_of(result)}, ["random_seed"])
            path = write_analysis({**settings, **seed}, toml)
            progress.written.append(f"Wrote the options to {path}, for bayes-psmi run")


def _export(result: Result, settings: Settings, progress: _Progress) -> None:
    if settings["export"] is not None:
        from bayes_psmi.io.exports import exporting

        with progress.step(say("The imputations were not exported. ")):
            path = exporting.export(result, settings["export"], style=settings["export_style"])
            progress.written.append(f"Exported the imputed data and their weights to {path}")


def _run(request: Further, result: Result, settings: Settings, progress: _Progress) -> None:
    with progress.step(request.name + say(" failed. ")), collected_warnings() as raised:
        found = request.run(result, settings)
        progress.answers.append(output.Answer(request, found, list(dict.fromkeys(raised))))


def _report(result: Result, settings: Settings, progress: _Progress, failed: int) -> None:
    if settings["report"] is None:
        return
    from bayes_psmi.reporting import document

    contents = chosen(settings, ["title", "labels", "min_count", "digits"])
    # The report estimates the study's other outcomes by itself.
    for answer in (each for each in progress.answers if not isinstance(each.found, Result)):
        contents.setdefault(answer.request.group, []).append(answer.found)
    with progress.step(say("The report was not written. ")):
        if (comparison := output.comparison_of(result, progress.answers)) is not None:
            contents["comparisons"] = comparison
        path = document.report(result, as_path(settings["report"]), **contents)
        without = f", without the {'analysis' if failed == 1 else 'analyses'} that failed"
        progress.written.append(f"Wrote the report to {path}{without if failed else ''}")


def _conclude(
    shown: output.Output, progress: _Progress, raised: list[Message], as_json: bool
) -> None:
    """Print the rest. Each warning is shown once: beside its result, or on standard error."""
    own, printed = [note.message for note in shown.notes if note.warning], set[Message]()
    if as_json:
        print(shown.as_json(progress.answers, progress.failures), flush=True)
    else:
        printed.update(own)
        for text in shown.further_texts(progress.answers):
            print(text, flush=True)
        printed.update(x.message for each in progress.answers for x in output.notes_of(each.found))
    for message in dict.fromkeys(chain(own, raised, *(each.warnings for each in progress.answers))):
        if message not in printed:
            tell("Warning", shown.voice.say(message))
    if progress.written:
        stream, gap = (sys.stderr, "") if as_json else (sys.stdout, "\n")
        print(gap + "\n".join(map(printable, progress.written)), file=stream, flush=True)
    for message in progress.failures:
        tell_error(message, shown.voice)
