"""What passes from a run to the one that replaces it, and how the replaced run says so.

MLflow still shows a deleted run to whoever has its address, as in a tab that is reloaded, and hardly marks it.
"""

from typing import Any

from mmpgd.tracking.runs import Run

NAME, DESCRIPTION, COLOUR = "mlflow.runName", "mlflow.note.content", "mlflow.runColor"
REPLACED = "mmpgd.replaced"
"""The tag of a run that its folder has deleted. MLflow itself forgets that when it deletes the whole experiment."""
OUTDATED = "[outdated] "
_AS_LOGGED = {NAME: "mmpgd.key", DESCRIPTION: "mmpgd.description", COLOUR: "mmpgd.colour"}
"""The tags that a user can change in the UI, each with the tag that keeps what was logged."""
_LONGEST = 5000
"""Every store takes a tag of so many characters."""


def shown_tags(run: Run, earlier: Any | None) -> dict[str, str]:
    """Return a run's name, description and colour. What a user has changed in an earlier run of it stays."""
    tags, old = {}, {} if earlier is None else earlier.data.tags
    for key, text in {NAME: run.name, DESCRIPTION: run.description[:_LONGEST], COLOUR: run.colour}.items():
        shown = old.get(key, text)
        logged = old.get(_AS_LOGGED[key], _logged_by_earlier_release(key, shown, text))
        if shown != logged:  # a user may have added sentences to the logged description
            tags[key] = shown.replace(logged, text) if key == DESCRIPTION and logged else shown
        elif text:
            tags[key] = text
        tags |= {_AS_LOGGED[key]: text} if text else {}
    return tags


def _logged_by_earlier_release(key: str, shown: str, text: str) -> str:
    """Up to 0.2.0, nothing kept what was logged. Only colours and the descriptions of steps by name have changed."""
    return shown if key == COLOUR or shown.startswith("Step 0 is ") else text


def retire(client: Any, run: Any, successor: Any | None = None) -> None:
    """Delete a run, after saying in its name and its description that it is out of date."""
    run_id, tags = run.info.run_id, run.data.tags
    if run.info.status == "RUNNING":  # its driver was killed
        client.set_terminated(run_id, "KILLED")
    client.set_tag(run_id, REPLACED, "true")
    if not run.info.run_name.startswith(OUTDATED):
        words = "the run that replaces it" if successor else "the current runs"
        end = f"/{successor.info.run_id}" if successor else ""
        page = f"#/experiments/{run.info.experiment_id}/runs{end}?workflowType=machine_learning"
        note = f"**These results are out of date.** [Open {words}.]({page})"
        client.set_tag(run_id, DESCRIPTION, f"{note}\n\n{tags.get(DESCRIPTION, '')}"[:_LONGEST])
        client.set_tag(run_id, NAME, (OUTDATED + run.info.run_name)[:250])
    client.delete_run(run_id)
