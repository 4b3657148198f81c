"""Which of a plan's runs may write in the user's folders, and so need their lock."""

from collections.abc import Iterator
from pathlib import Path

from sweep.boundary import Instance, Target
from sweep.formats import plural
from sweep.isolation.folder_lock import Claim
from sweep.owners import Key
from sweep.plan.planning import Plan
from sweep.plan.settings import Cell


def folders_of(owner: Instance | Target) -> set[Path]:
    """Return where a user's program or code lies and runs. A built-in one has no such folder."""
    folders = set(owner.folders if isinstance(owner, Target) else ())
    folders |= {code.source.workspace.home for code in owner.own_code if code.source}
    return folders | {Path.cwd()} if owner.own_code else folders


class Claims:
    def __init__(self, plan: Plan) -> None:
        self._lifted = set(plan.workdirs)
        users = {key: owner for key, owner in plan.owners.items() if folders_of(owner)}
        self._own = {key: _claim(key, owner) for key, owner in users.items()}

    def of(self, cell: Cell) -> Claim | None:
        """Return the claim of a cell's runs, or None if they never take a lock."""
        keys: list[Key] = [("label", cell.setting.label), ("problem", cell.problem)]
        running = keys[1:] if cell.point else keys
        claims = [self._own[key] for key in running if key in self._own]
        if not claims or self._lifted.intersection(keys):
            return None
        return Claim(
            " on ".join(claim.name for claim in claims),
            tuple(path for claim in claims for path in claim.folders),
            tuple(path for claim in claims for path in claim.sources),
            any(claim.is_program for claim in claims),
        )


def _claim(key: Key, owner: Instance | Target) -> Claim:
    name = key[1]
    if key[0] == "problem":  # the problems of one list are one piece of code
        source = owner.own_code[0].source
        name = Path(source.reference).name if source else "your problems"
    folders = sorted({str(folder.resolve()) for folder in folders_of(owner)})
    sources = {str(min(code.identity.files)) for code in owner.own_code if code.identity.files}
    return Claim(name, tuple(folders), tuple(sorted(sources)), bool(getattr(owner, "folders", ())))


def how_to_lift(place: str) -> str:
    return (
        f'If no two runs use one file name, add workdir = "shared" to {place}. Otherwise add '
        'workdir = { copy = ["FILE", ...] }, which gives each worker its own copies'
    )


def programs_in_turn(plan: Plan) -> list[str]:
    """Return the labels whose runs hold the lock from start to end."""
    targets = plan.targets.items()
    return [k for k, target in targets if target.folders and ("label", k) not in plan.workdirs]


def one_at_a_time(plan: Plan, cores: int | None) -> Iterator[str]:
    """Yield what to say of each program that holds the lock. `cores` is None on a cluster."""
    idle = f"{cores - 1} of {plural(cores, 'core')}" if cores else "all cores but one"
    advice = how_to_lift("its [[algorithms]] entry")
    if plan.file and plan.file.suffix.lower() != ".toml":
        advice = f"If they do not collide, add parallel = {max(2, cores or 2)} to {plan.file}"
    for label in programs_in_turn(plan):
        yield f"runs of {label} go one at a time, which leaves {idle} idle. {advice}"
