"""Keeping an MLflow experiment equal to the stored results."""

import dataclasses
import functools
import hashlib
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mmpgd.results.format import log
from mmpgd.sweep.identity import stable_id
from mmpgd.tracking.runs import Run
from mmpgd.tracking.store import Store
from mmpgd.validation import InputError

BATCH = 900
REPLACED = "mmpgd.replaced"
"""The tag of a run that its folder has deleted. MLflow itself forgets that when it deletes the whole experiment."""
VIEW = "mmpgd"
VIEW_TAG, VIEW_STATE = f"mlflow.sharedViewState.{VIEW}", json.dumps({"chartsSearchFilter": "^(p_md|auc|seconds)$"})
"""A saved view, with its filter. Without one, P_MD is far down among some thirty charts in alphabetical order."""


def log_runs(
    store: Store,
    name: str,
    variant: str,
    runs: Sequence[Run],
    files: Sequence[Path],
    *,
    restore: bool,
    between_runs: Callable[[], None],
) -> None:
    """Make these the variant's runs. MLflow's parameters and steps cannot be rewritten, so a changed run is replaced.

    Args:
        restore: bring a deleted experiment back, whose name stays taken.
        between_runs: may raise to stop the logging. No run is then left unfinished.
    """
    client = store.client
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files if path.suffix == ".csv")).hexdigest()[:16]
    with store.locked():
        experiment, source = _experiment(store, name, restore), store.source()
        ours = all_runs(store, [experiment], source)
        stale = {found.info.run_id: found for found in ours if found.data.tags.get("mmpgd.variant") == variant}
        can_upload = True
        for run in runs:
            between_runs()
            tags = {"mmpgd.source": source, "mmpgd.variant": variant, "mmpgd.key": run.name}
            tags["mmpgd.content"] = stable_id(dataclasses.asdict(run))
            tags |= {"mlflow.runColor": run.colour} if run.colour else {}
            earlier = [found for found in stale.values() if found.data.tags.get("mmpgd.key") == run.name]
            same = [old for old in earlier if tags.items() <= old.data.tags.items() and _is_current(old)]
            if not same:
                kept = {
                    k: v for old in earlier for k, v in old.data.tags.items() if not k.startswith(("mmpgd.", "mlflow."))
                }
                same = [_create(client, experiment, run, kept | tags)]
            stale.pop(same[0].info.run_id, None)
            if can_upload and same[0].data.tags.get("mmpgd.files") != digest:
                can_upload = _upload(client, same[0].info.run_id, files, digest)
            for old in earlier:
                if old.info.run_id in stale:
                    _remove(client, stale.pop(old.info.run_id))
        revisions = dict(pair for run in runs for pair in _revisions(run.params))
        for found in ours:
            edited = any(revisions.get(code, revision) != revision for code, revision in _revisions(found.data.params))
            if found.info.run_id in stale or (edited and found.data.tags.get("mmpgd.variant") != variant):
                _remove(client, found)


def all_runs(store: Store, experiments: Sequence[str], source: str | None = None) -> list[Any]:
    """Return the active runs of some experiments: those of one results folder, or everyone's."""
    condition = "" if source is None else f"tags.`mmpgd.source` = '{source}'"
    return all_pages(functools.partial(store.client.search_runs, list(experiments), condition))


def all_pages(search: Callable[..., Any]) -> list[Any]:
    """Return all that a search of MLflow's finds. One call gives at most 1000."""
    page = search()
    found = list(page)
    while page.token:
        page = search(page_token=page.token)
        found += page
    return found


def _revisions(params: dict[str, str]) -> list[tuple[tuple[str, str], str | None]]:
    """Return the name and the revision of a run's detector, and of its scenario if that is a user's."""
    kinds = [kind for kind in ("detector", "scenario") if f"{kind}_name" in params]
    return [((kind, params[f"{kind}_name"]), params.get(f"{kind}_revision")) for kind in kinds]


def _experiment(store: Store, name: str, restore: bool) -> str:
    found = store.client.get_experiment_by_name(store.experiment_name(name))
    if found is None:
        tags = {"mlflow.experimentKind": "custom_model_development", VIEW_TAG: VIEW_STATE}
        location = (store.artifacts / name).as_uri() if store.is_embedded else None
        return str(store.client.create_experiment(store.experiment_name(name), location, tags))
    if found.lifecycle_stage != "active":
        if not restore:
            raise InputError(f"the experiment {name} was deleted")
        _restore(store, found.experiment_id)
    return str(found.experiment_id)


def _restore(store: Store, experiment: str) -> None:
    """MLflow restores every run with its experiment, so delete those again that any folder had replaced.

    Earlier releases did not tag such runs. Theirs are known by the newer run that has taken their place.
    """
    store.client.restore_experiment(experiment)
    filled = set()
    for run in sorted(all_runs(store, [experiment]), key=lambda run: -run.info.start_time):
        place = tuple(run.data.tags.get(f"mmpgd.{name}") for name in ("source", "variant", "key"))
        if REPLACED in run.data.tags or place in filled:
            _remove(store.client, run)
        elif all(place) and _is_current(run):
            filled.add(place)


def _is_current(run: Any) -> bool:
    return run.info.status == "FINISHED" and REPLACED not in run.data.tags


def _create(client: Any, experiment: str, run: Run, tags: dict[str, str]) -> Any:
    from mlflow.entities import Metric, Param

    created = client.create_run(experiment, tags=tags | {"mlflow.note.content": run.description}, run_name=run.name)
    run_id, status, now = created.info.run_id, "FAILED", int(time.time() * 1000)
    try:
        client.log_batch(run_id, params=[Param(key, value) for key, value in run.params.items()])
        metrics = [Metric(key, value, now, step) for key, value, step in run.metrics]
        for start in range(0, len(metrics), BATCH):
            client.log_batch(run_id, metrics=metrics[start : start + BATCH])
        status = "FINISHED"
    finally:
        client.set_terminated(run_id, status)
    return created


def _upload(client: Any, run_id: str, files: Sequence[Path], digest: str) -> bool:
    """Attach the figure and tables. An artifact store that is out of reach must not cost the metrics."""
    try:
        for path in files:
            client.log_artifact(run_id, str(path))
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
        log.warning("MLflow takes the metrics, but not the figure and table (%s). 'mmpgd report' tries again.", cause)
        return False
    client.set_tag(run_id, "mmpgd.files", digest)
    return True


def _remove(client: Any, run: Any) -> None:
    if run.info.status == "RUNNING":  # its driver was killed
        client.set_terminated(run.info.run_id, "KILLED")
    client.set_tag(run.info.run_id, REPLACED, "true")
    client.delete_run(run.info.run_id)
