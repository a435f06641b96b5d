"""The command line starts quickly."""

import pytest

from support import finish, start


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["list", "--json"]])
def test_help_and_list_import_nothing_heavy(arguments):
    status, output, imports = finish(start("-X", "importtime", "-m", "psstune", *arguments, module=None))
    assert status == 0
    assert ("gradient" if "list" in arguments else "tune") in output
    assert not {"andes", "matplotlib", "numpy", "pandas"} & {
        line.split("|")[-1].strip() for line in imports.splitlines()
    }
