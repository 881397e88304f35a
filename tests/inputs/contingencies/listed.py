"""A list of contingencies in a form that is easy to compare."""

from opfcore.inputs.contingencies.read import read_contingencies


def listed(choice, grid):
    """Return each outage's branches and units by its name, numbered from 1 as a user would."""
    found = read_contingencies(choice, grid)
    assert len(set(found.name)) == len(found.name) == found.count
    assert list(found.branch_in) == sorted(found.branch_in)
    assert list(found.unit_in) == sorted(found.unit_in)
    return {
        name: (
            (found.branch[found.branch_in == at] + 1).tolist(),
            (found.unit[found.unit_in == at] + 1).tolist(),
        )
        for at, name in enumerate(found.name.tolist())
    }
