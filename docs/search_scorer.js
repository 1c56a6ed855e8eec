// Ranks the site's search results. A heading that has the whole query comes before a page that only has its words.
// The other weights are Sphinx's own, which a scorer must repeat.
var Scorer = {
  score: ([, , heading, , score]) => (heading ? score + Scorer.title : score),
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
