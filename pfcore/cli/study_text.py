"""What `pfcore study` prints, a part at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pfcore.cli import causes, terminal, verdicts, what_ifs
from pfcore.errors import counted, listed

if TYPE_CHECKING:
    from pfcore.studies.study import Study

_MAX_ROWS, _MAX_OUTAGE_ROWS = 10, 6


def show_verdict(found: "Study") -> None:
    from pfcore.report.findings import findings_of

    findings = findings_of(found)
    terminal.say()
    terminal.paragraph(findings.headline)
    if findings.problem:
        terminal.paragraph(" ".join(findings.problem))
    if found.verdict is not None:
        verdicts.show_verdict(found.verdict, most_rows=_MAX_ROWS)


def show_causes(found: "Study") -> None:
    from pfcore.report.findings import findings_of

    if found.attribution is not None:
        if found.verdict is None:
            terminal.say("To judge it, give a limit: --limit 2, or --limit en-50160.")
        terminal.section("Causes", findings_of(found).cause)
        causes.show_ranking(found.attribution, found.attribution.worst_bus, _MAX_ROWS)
    if found.critical is not None:
        causes.show_critical(found.critical, _MAX_ROWS)
    if len(alone := found.standalone.worst_first()):
        title = "Each line alone, at its highest loading in the network"
        terminal.table(title, alone[["loading_pct", "vuf_pct"]], most_rows=5, digits=3)


def show_outages(found: "Study") -> None:
    if found.outages is None:
        return
    has_steps = hasattr(found.result, "profile")
    what_ifs.show_outages(found.outages, has_steps=has_steps, most_rows=_MAX_OUTAGE_ROWS)
    if found.verdict is not None:
        counts = found.outages.table["verdict"].value_counts()
        tally = ", ".join(f"{counts[word]} {word}" for word in ("fail", "unknown", "pass") if word in counts)
        role = "They count in the verdict." if found.judgement.firm else "They count in the verdict only with --firm."
        terminal.paragraph(f"As built, of {counted(len(found.outages.table), 'outage')}: {tally}. {role}", "  ")
        for note in found.judgement.notes[len(found.judgement.intact.notes) :]:
            terminal.paragraph(note, "  ")
    for warning in found.outages.warnings:
        if warning not in found.warnings:
            terminal.paragraph(f"{warning[0].upper()}{warning[1:].removesuffix('.')}.", "  ")


def show_cures(found: "Study") -> None:
    from pfcore.report.findings import findings_of

    findings, table = findings_of(found), found.options
    terminal.section("Cautions", findings.cautions)
    if len(table):
        columns = {"kind": "kind", "cost": "cost", "worst_pct": "worst_pct"}
        if found.verdict is not None:
            columns |= {"passes": "passes", "margin_pct": "margin_pct", "margin_with_errors_pct": "with_errors_pct"}
        if found.outages is not None:
            columns["worst_in_outage_pct"] = "in_outage_pct"
            columns |= {"holds_in_outages": "no_breach_in_outages"} if found.verdict is not None else {}
        shown = table[list(columns)].rename(columns=columns)
        terminal.table(f"Options, cheapest first, with costs in: {found.cost_unit or 'your own unit'}", shown, digits=3)
    for row in table.index:
        terminal.section(f"Option {row}: {table['kind'][row]}", *_changes(found, row), list(found.option(row).notes))
    if found.chances is not None:
        title = "On networks that agree with the meters: the chance of meeting the limits, and of doing harm"
        terminal.table(title, found.chances.dropna(axis=1, how="all"), digits=2)
    terminal.section("What no option cures", *_uncured(found))
    terminal.section("Notes", *found.notes)
    if len(table) or found.judgement.outcome == "fail":
        terminal.section("In short", findings.headline, list(_choice(found)))


def _changes(found: "Study", row: int) -> Iterator[str]:
    for number, change in found.option(row).changes.iterrows():
        gain = f"Without it the VUF at {change['helps_most_at']} is higher by {change['gain_there_pct']:.3f} %."
        yield f"{number}. {change['description']} {gain}"


def _uncured(found: "Study") -> Iterator[str]:
    if not found.most_changes:
        return
    table = found.uncured
    if len(intact := table[table["outage"] == ""]):
        yield f"In the intact network, the breach at {listed(intact['bus'].unique())}."
    if found.judgement.firm and len(outages := table["outage"][table["outage"] != ""].unique()):
        yield f"Breaches in the outage of {listed(outages)}. uncured.csv has the buses."


def _choice(found: "Study") -> Iterator[str]:
    table, best = found.options, found.recommended
    if found.verdict is None:
        return
    if best is not None:
        yield f"The cheapest plan that ends every breach that counts is option {best}, saved as option_{best}.toml."
    elif found.most_changes:
        yield "No plan was found that ends every breach that counts."
    if best is not None and found.chances is not None:
        yield f"Given what the meters say, its chance in the intact network is {table['chance_pct'][best]:.0f} %."
    if found.outages is None or not len(table):
        return
    if holding := table.index[table["holds_in_outages"]].tolist():
        which = f"option{'s' if len(holding) > 1 else ''} {', '.join(map(str, holding))}"
        yield f"No limit is broken in any outage with {which}."
        if not table["passes_in_outages"].any():
            yield "That is still not a pass, since some outages cut buses off or cannot be judged."
    else:
        yield "None holds in every outage." + ("" if found.judgement.firm else " --firm searches for plans that do.")
