"""Put together what ``ptecol inspect`` prints."""

import os
import shlex
import subprocess
import sys
from argparse import Namespace

from ptecol.cli.inspection import facts
from ptecol.cli.inspection.advice import suited_models
from ptecol.cli.inspection.attempts import Understood, understand
from ptecol.cli.inspection.flags import as_typed, flags_given
from ptecol.cli.inspection.layout import facts_in_text, table_in_text
from ptecol.cli.inspection.tallies import tallies
from ptecol.core.text import printable
from ptecol.families.registry import FAMILIES


def inspect(options: Namespace) -> None:
    found, other_kinds = understand(options)
    kind = found.kind
    if other_kinds:
        kind += f", but {' or '.join(other_kinds)} would fit too. Choose with --kind."
    parts = [facts_in_text(facts.of_file(source)) for source in found.sources]
    parts.append(facts_in_text({"Kind": kind}))
    for survey in found.surveys:
        parts.append(facts_in_text(facts.of_survey(survey)))
        parts += [table_in_text(title, table) for title, table in tallies(survey).items()]
    if found.notes:
        parts.append("\n  ".join(["Notes", *found.notes]))
    text = printable("\n\n".join([*parts, _models(found, options)]))
    # A Windows console may not have the letters of a label.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _models(found: Understood, options: Namespace) -> str:
    suited = suited_models(found.kind, found.surveys)
    if not suited and found.kind == "histories-and-counts":
        return "No model suits these files. It needs one series of counts on the same occasions."
    if not suited:
        return "No model suits this survey: it has too few occasions, or a series without a visit."
    arguments = [str(path) for path in (options.file, options.second) if path]
    for keyword, value in flags_given(options).items():
        arguments += as_typed(keyword, value)
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    lines = ["Models that suit it"]
    for name, more in suited.items():
        command = join(["ptecol", "fit", name.replace("_", "-"), *arguments, *more])
        lines += [f"  {command}", f"      {FAMILIES[name].about}"]
    return "\n".join(lines)
