"""Which of a file's variables is which."""

from collections.abc import Collection

from mmpgd.files.containers import Variable
from mmpgd.validation import InputError

SPELLINGS = {
    "received": ("received", "Y"),
    "pilots": ("pilots", "S"),
    "noise_variance": ("noise_variance", "sigma2"),
    "n_active": ("n_active", "K"),
    "mean": ("mean", "hbar"),
    "isotropic": ("isotropic", "g"),
    "factors": ("factors",),
    "covariance": ("covariance", "R"),
    "channels": ("channels",),
}


def find(
    variables: dict[str, Variable], roles: Collection[str], required: Collection[str]
) -> tuple[dict[str, tuple[str, Variable]], list[str]]:
    """Return each role's variable with its name in the file, and the names that have no role.

    Any letter case serves, but the documented one wins: a workspace may hold both ``K`` and a loop's ``k``.
    Structs are opened while a required array is missing.
    """
    for _ in range(3):
        found = {role: match for role in roles if (match := _match(variables, role))}
        missing = [role for role in required if role not in found]
        if not missing:
            return {role: (name, variables[name]) for role, name in found.items()}, sorted(
                {*variables} - {*found.values()}
            )
        flat = {name: variable for name, variable in variables.items() if variable.members is None}
        for name, variable in variables.items():
            if variable.members is not None:
                flat |= {f"{name}.{key}": member for key, member in variable.members().items()}
        variables = flat
    wanted = " and ".join(
        f"{role} (or {SPELLINGS[role][-1]})" if len(SPELLINGS[role]) > 1 else role for role in missing
    )
    raise InputError(f"missing {wanted}. The file has: {', '.join(list(variables)[:40]) or 'nothing'}")


def _match(variables: dict[str, Variable], role: str) -> str | None:
    leaves = {name: name.rpartition(".")[2] for name, variable in variables.items() if variable.read}
    names = [name for name, leaf in leaves.items() if leaf in SPELLINGS[role]]
    names = names or [name for name, leaf in leaves.items() if leaf.lower() in map(str.lower, SPELLINGS[role])]
    if len(names) > 1:
        raise InputError(f"{' and '.join(names)} could each be the {role}: keep one")
    return names[0] if names else None
