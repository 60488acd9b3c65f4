"""Keeping an MLflow experiment equal to the stored results."""

import functools
import hashlib
import json
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mmpgd.results.format import log
from mmpgd.sweep.identity import stable_id
from mmpgd.tracking.database import local_folder, metrics_of
from mmpgd.tracking.panels import RANKING, VIEW, by_panel, save_views
from mmpgd.tracking.replacing import NAME, REPLACED, retire, shown_tags
from mmpgd.tracking.runs import PARTS, Run
from mmpgd.tracking.store import Store

METRICS_A_CALL = 900


def log_runs(
    store: Store,
    name: str,
    variant: str,
    runs: Sequence[Run],
    files: Sequence[Path],
    *,
    charts: Sequence[str] = (),
    between_runs: Callable[[], None],
) -> bool:
    """Make these the variant's runs, and say whether MLflow has taken the files too. Call it in ``store.writing()``.

    MLflow's parameters and steps cannot be rewritten, so a run is replaced if its results have changed, or if someone
    has changed its numbers in MLflow. A deleted run is logged again, and a deleted experiment is restored.

    Args:
        charts: further metrics that the links open on.
        between_runs: may raise to stop the logging. No run is then left unfinished.
    """
    client, contents = store.client, {path.name: path.read_bytes() for path in files}
    digest = hashlib.sha256(b"".join(contents.values())).hexdigest()[:16]
    experiment, source = _experiment(store, name), store.source()
    ours = all_runs(store, [experiment.experiment_id], source)
    stale = {found.info.run_id: found for found in ours if found.data.tags.get("mmpgd.variant") == variant}
    can_upload = True
    for run in runs:
        between_runs()
        tags = {"mmpgd.source": source, "mmpgd.variant": variant, "mmpgd.key": run.name}
        tags["mmpgd.content"] = stable_id([run.params, run.metrics])
        tags |= {RANKING: json.dumps(run.ranking)} if run.ranking else {}
        earlier = [found for found in stale.values() if found.data.tags.get("mmpgd.key") == run.name]
        same = [old for old in earlier if tags.items() <= old.data.tags.items() and _holds_numbers(store, old, run)]
        if same:
            for key, text in shown_tags(run, same[0]).items() - same[0].data.tags.items():
                client.set_tag(same[0].info.run_id, key, text)
        else:
            kept = {
                k: v for old in earlier for k, v in old.data.tags.items() if not k.startswith(("mmpgd.", "mlflow."))
            }
            whole = next(filter(_is_current, earlier), None)
            same = [_create(client, experiment.experiment_id, run, kept | tags | shown_tags(run, whole))]
        stale.pop(same[0].info.run_id, None)
        can_upload = can_upload and _attach(store, same[0], files, contents, digest)
        for old in earlier:
            if old.info.run_id in stale:
                retire(client, stale.pop(old.info.run_id), same[0])
    revisions = dict(pair for run in runs for pair in _revisions(run.params))
    for found in ours:
        edited = any(revisions.get(code, revision) != revision for code, revision in _revisions(found.data.params))
        if found.info.run_id in stale or (edited and found.data.tags.get("mmpgd.variant") != variant):
            retire(client, found)
    now = all_runs(store, [experiment.experiment_id], source)
    save_views(client, experiment, [found for found in now if found.data.tags.get("mmpgd.variant") == variant], charts)
    for panel in by_panel(ours).keys() - by_panel(now).keys():
        if VIEW + panel.view in experiment.tags:
            client.delete_experiment_tag(experiment.experiment_id, VIEW + panel.view)
    return can_upload


def all_runs(store: Store, experiments: Sequence[str], source: str | None = None) -> list[Any]:
    """Return the active runs of some experiments: those of one results folder, or everyone's."""
    condition = "" if source is None else f"tags.`mmpgd.source` = '{source}'"
    return all_pages(functools.partial(store.client.search_runs, list(experiments), condition))


def values_by_step(store: Store, run: Any, metric: str) -> dict[int, float]:
    """Read a run's metric back. Where the run has ``PARTS``, the steps count those."""
    if PARTS not in run.data.params:
        return {one.step: one.value for one in store.client.get_metric_history(run.info.run_id, metric)}
    names = enumerate(f"{metric}/{part}" for part in run.data.params[PARTS].split(","))
    return {step: run.data.metrics[name] for step, name in names if name in run.data.metrics}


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


def _experiment(store: Store, name: str) -> Any:
    client, full_name = store.client, store.experiment_name(name)
    found = client.get_experiment_by_name(full_name)
    if found is None:
        location = (store.artifacts / name).as_uri() if store.is_embedded else None
        tags = {"mlflow.experimentKind": "custom_model_development"}
        return client.get_experiment(client.create_experiment(full_name, location, tags))
    if found.lifecycle_stage != "active":
        _restore(store, found.experiment_id)
        log.warning("The MLflow experiment %s was deleted. It is restored, since its name stays taken.", full_name)
    return found


def _restore(store: Store, experiment: str) -> None:
    """MLflow restores every run with its experiment, so delete those again that any folder had replaced.

    Earlier releases did not tag such runs. Theirs are known by the newer run that has taken their place.
    """
    store.client.restore_experiment(experiment)
    filled = set()
    for run in sorted(all_runs(store, [experiment]), key=lambda run: -run.info.start_time):
        place = tuple(run.data.tags.get(f"mmpgd.{name}") for name in ("source", "variant", "key"))
        if REPLACED in run.data.tags or place in filled:
            retire(store.client, run)
        elif all(place) and _is_current(run):
            filled.add(place)


def _is_current(run: Any) -> bool:
    return run.info.status == "FINISHED" and REPLACED not in run.data.tags


def _holds_numbers(store: Store, found: Any, run: Run) -> bool:
    """Say whether a logged run still has its parameters and metrics. Others that a user has added are left alone.

    A server would need a request for each metric's steps, so there only the last step is compared.
    """
    if not _is_current(found) or any(found.data.params.get(key) != text[:6000] for key, text in run.params.items()):
        return False
    last = {key: value for key, value, _ in sorted(run.metrics, key=lambda metric: (metric[2], metric[1]))}
    if store.is_embedded:
        return {one for one in metrics_of(store.file, found.info.run_id) if one[0] in last} == set(run.metrics)
    return all(math.isclose(found.data.metrics.get(key, math.nan), value, rel_tol=1e-6) for key, value in last.items())


def _create(client: Any, experiment: str, run: Run, tags: dict[str, str]) -> Any:
    from mlflow.entities import Metric, Param

    created = client.create_run(experiment, tags=tags, run_name=tags[NAME])
    run_id, status, now = created.info.run_id, "FAILED", int(time.time() * 1000)
    try:
        client.log_batch(run_id, params=[Param(key, value) for key, value in run.params.items()])
        metrics = [Metric(key, value, now, step) for key, value, step in run.metrics]
        for start in range(0, len(metrics), METRICS_A_CALL):
            client.log_batch(run_id, metrics=metrics[start : start + METRICS_A_CALL])
        status = "FINISHED"
    finally:
        client.set_terminated(run_id, status)
    return created


def _attach(store: Store, run: Any, files: Sequence[Path], contents: dict[str, bytes], digest: str) -> bool:
    """Attach the figure and tables, unless the run has them. An artifact store that fails must not cost the metrics."""
    client, run_id = store.client, run.info.run_id
    try:
        if run.data.tags.get("mmpgd.files") == digest and _holds_files(client, run, contents):
            return True
        for path in files:
            client.log_artifact(run_id, str(path))
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:300]
        log.warning("MLflow takes the metrics, but not the figure and table (%s). 'mmpgd report' tries again.", cause)
        return False
    client.set_tag(run_id, "mmpgd.files", digest)
    return True


def _holds_files(client: Any, run: Any, contents: dict[str, bytes]) -> bool:
    """Compare the files on this machine byte by byte, and those of a server by their sizes."""
    if folder := local_folder(run.info.artifact_uri):
        return all((folder / name).is_file() and (folder / name).read_bytes() == one for name, one in contents.items())
    sizes = {found.path: found.file_size for found in client.list_artifacts(run.info.run_id)}
    return all(sizes.get(name) == len(content) for name, content in contents.items())
