// Runs before MLflow's own scripts, on the page that "mmpgd ui" serves.
(() => {
  // MLflow has no setting for the assistant's panel, but opens it only in a browser that has not shown it yet.
  localStorage.setItem("mlflow.assistant.fab.autoOpenedOnFirstLoad_v1", "true");

  // MLflow writes a saved view's search and order into the address, and ignores the view once they are there. After
  // Reload or Back, its charts would be lost. So take them out until the view is loaded, and then put them back.
  const SEARCH = [
    "searchFilter", "orderByKey", "orderByAsc", "startTime", "lifecycleFilter", "modelVersionFilter", "datasetsFilter",
  ];
  let waiting, restored;

  function parts() {
    const [path, query] = location.hash.split("?");
    return [path, new URLSearchParams(query)];
  }

  function loadViewAgain() {
    const [path, query] = parts(), wanted = location.hash, view = query.get("viewStateShareKey");
    clearInterval(waiting);
    if (wanted === restored) {
      restored = undefined;
      return;
    }
    if (!view?.startsWith("mmpgd-") || !SEARCH.some((name) => query.has(name))) return;
    SEARCH.forEach((name) => query.delete(name));
    history.replaceState(history.state, "", `${path}?${query}`);
    waiting = setInterval(() => {
      const [pathNow, now] = parts();
      const isHere = pathNow === path && now.get("viewStateShareKey") === view;
      if (isHere && !now.has("searchFilter")) return;
      clearInterval(waiting);
      if (isHere && location.hash !== wanted) {
        history.replaceState(history.state, "", (restored = wanted));
        dispatchEvent(new PopStateEvent("popstate", { state: history.state }));
      }
    }, 50);
  }

  loadViewAgain();
  addEventListener("popstate", loadViewAgain);

  // In Compare, the names of the metrics follow their values one scroll late, and so stand beside the wrong numbers.
  addEventListener("scroll", () => {
    if (!location.hash.startsWith("#/compare-runs")) return;
    const [names, values] = document.querySelectorAll(".ReactVirtualized__Grid");
    if (values && names.scrollTop !== values.scrollTop) names.scrollTop = values.scrollTop;
  }, true);
})();
