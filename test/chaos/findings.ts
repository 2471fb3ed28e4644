const EXAMPLES = 3;

/** What a judge has found wrong: each kind with its count, and a few examples. */
export class Findings {
  #findings = new Map();

  find(what, example) {
    const finding = this.#findings.get(what) ?? { count: 0, examples: [] };
    if (finding.count++ < EXAMPLES) finding.examples.push(example);
    this.#findings.set(what, finding);
  }

  list() {
    return [...this.#findings].map(
      ([what, { count, examples }]) => `${what}: ${count}, such as ${examples.join('; ')}`,
    );
  }
}
