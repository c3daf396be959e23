"""What was done: the methods text and its sources, the notes, the seed and the versions."""

from collections.abc import Iterable, Iterator

from bayes_psmi.messages.references import cited_in
from bayes_psmi.reporting.content import Block, Bullets, Facts, Paragraph
from bayes_psmi.reporting.methods import methods_text
from bayes_psmi.reporting.paper_methods import paper_text
from bayes_psmi.reporting.request import Request
from bayes_psmi.reporting.wording import note


def methods(request: Request) -> Iterator[Block]:
    return map(Paragraph, paper_text(request))


def supplement(request: Request) -> Iterator[Block]:
    return map(Paragraph, methods_text(request))


def references(request: Request) -> Iterator[Block]:
    yield Bullets(cited_in(" ".join(paper_text(request) + methods_text(request))))


def notes(request: Request) -> Iterator[Block]:
    if texts := [note(each, request) for each in request.analysis.notes if not each.warning]:
        if request.study.eligibility is not None:
            yield Paragraph("A note's counts can include rows that were then found ineligible.")
        yield Bullets(texts)


def seed_and_versions(
    request: Request, formulas: Iterable[tuple[str, str]] = ()
) -> Iterator[Block]:
    analysis = request.analysis
    if (model := analysis.imputations.model) is not None:
        settings = model.settings
        tune, thin = (
            "chosen by the sampler" if given is None else f"set to {given:,} iterations"
            for given in (settings.tune, settings.thin)
        )
        sampling = f"The warm-up was {tune}, and the thinning interval was {thin}."
        facts = [("Seed", str(settings.random_seed)), ("Sampling", sampling)]
    elif analysis.study.incomplete:
        facts = [("Seed", "Not known, because the imputations were made elsewhere.")]
    else:
        facts = [("Seed", request.words.seed)]
    if analysis.study.formula is not None:
        facts.append(("Formula of the score", analysis.study.formula))
    facts += formulas
    versions = ", ".join(f"{name} {version}" for name, version in analysis.versions.items())
    yield Facts([*facts, ("Versions", versions)])
