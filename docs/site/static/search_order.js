// The order of the search's hits. Sphinx's searchtools.js takes this Scorer in place of its own.
// First come the terms of search_terms.toml, then names of the API and headings that are the query, and then the pages.

// How much a page says about the query, from 0 to 1 for each word: the term frequency of Okapi BM25.
function relevance(page) {
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const stems = splitQuery(query.toLowerCase()).map((word) => new Stemmer().stemWord(word));
  const counts = new Map(Object.entries(WORD_COUNTS[page] ?? {}));
  const length = [...counts.values()].reduce((sum, count) => sum + count, 0);
  const half = 1.2 * (0.25 + (0.75 * length) / 1000);
  const parts = stems.map((stem) => (counts.get(stem) ?? 0) / ((counts.get(stem) ?? 0) + half));
  return parts.reduce((sum, part) => sum + part, 0) / Math.max(1, parts.length);
}

var Scorer = {
  objNameMatch: 30,
  objPartialMatch: 0,
  objPrio: {},
  objPrioDefault: 0,
  title: 16,
  partialTitle: 1,
  term: 2,
  partialTerm: 1,
  score: ([page, , , , score, , kind]) => {
    if (kind === "index") return score === 100 ? 100 : 0; // less is a match of only a part of the term
    if (kind === "text") return Math.min(score, 4) + 10 * relevance(page);
    return score + relevance(page);
  },
};

// The longest term within a query, such as "missed detection" in "missed detection rate". One word counts only as an
// short abbreviation in capitals, since "to", "far" and "field" are ordinary words too.
function termWithin(query) {
  const words = query.trim().split(/\s+/);
  const runs = words.flatMap((_, start) => words.slice(start).map((_, more) => words.slice(start, start + more + 1)));
  const isTerm = (text) => Object.hasOwn(Search._index.indexentries, text.toLowerCase());
  const texts = runs.map((run) => run.join(" ")).filter((text) => /[ _-]|^[^a-z]{2,5}$/.test(text) && isTerm(text));
  return texts.sort((one, other) => other.length - one.length)[0];
}

// That term's section comes before the pages that only hold the query's words. The best hit is the list's last.
document.addEventListener("DOMContentLoaded", () => {
  const search = Search._performSearch;
  Search._performSearch = (query, ...more) => {
    const [hits, term] = [search(query, ...more), termWithin(query)];
    if (!term || hits.at(-1)?.[4] >= Scorer.title) return hits;
    const first = search(term, new Set(), new Set(), new Set(), new Set()).at(-1);
    return [...hits.filter(([page, , anchor]) => page !== first[0] || anchor !== first[2]), first];
  };
});
