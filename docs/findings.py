"""Writes findings.md from the codes in the source. Run it after changing one."""

from pathlib import Path

from pscopf.findings import Code

HEAD = """<!-- Written by docs/findings.py. -->

# Findings by code

[The verdict](verdict.md) is made of findings. A code keeps its meaning in later releases, which may add more.
"""
SECTIONS = {
    "not secure": "Not secure\n\nThese cannot be accepted.",
    "unproven": "Unproven\n\nThe message names the element, and says what to do. `security.accept` takes these codes.",
    "caveat": 'Caveats\n\nThe headline gives these beside "secure".',
    "note": "Notes\n\nThese do not bear on the verdict. Accepting one silences its warning.",
}
SCOPES = {
    None: "",
    "schedule": " Only a note, unless the schedule is being checked.",
    "periods": " Only a note, unless the study has several periods.",
    "ac": " Only a note, unless the AC check is run.",
}


def page() -> str:
    parts = [HEAD]
    for effect, title in SECTIONS.items():
        rows = [
            f"| `{code}` | {code.cause[0].upper()}{code.cause[1:]}.{SCOPES[code.scope]} |\n"
            for code in Code
            if code.effect == effect
        ]
        parts.append(f"## {title}\n\n| Code | Meaning |\n|---|---|\n{''.join(rows)}")
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
