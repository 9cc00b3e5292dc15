import json

import pytest

from pscopf.cli.main import COMMANDS, main


@pytest.mark.parametrize("place", ["configure", "run"])
def test_an_unexpected_exception_is_called_a_bug_and_has_its_own_exit_status(monkeypatch, capsys, place):
    monkeypatch.setitem(COMMANDS, "solve", COMMANDS["solve"]._replace(**{place: lambda _: 1 / 0}))
    assert main(["solve", "ieee30", "--json"]) == 70
    output = capsys.readouterr()
    printed = json.loads(output.out)
    assert (printed["status"], printed["secure"], printed["dispatch"]) == ("failed", False, None)
    assert "bug in pscopf" in printed["message"]
    assert "Traceback" in output.err
    assert "ZeroDivisionError" in output.err
