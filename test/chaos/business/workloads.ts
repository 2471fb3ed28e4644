// What the business scenario sends. All workloads share one mesh, its two replicas, and every fault.
//
// To add one, list it here. Its name becomes a flag for its count, and a choice of `--scenario`.
// `open(site, count)` is called when the servers are up and the routers are not. The site has:
//   dir       the table's folder, where handlers can leave files
//   brokers   the servers `nats`, `store`, `kafka` and `postgres`, each a list of nodes, for the clients in ../clients.ts
//   entries   the first three as entries of a table's `brokers`. They are in the table already, under those names
//   database  `url` for routers and handlers, which faults cut, and `query(text, values)` for the judge
//   routers   once they run: `command(...args)` starts the built command on the table
// It resolves with:
//   table     sections such as `brokers`, `routes` and `consumers`, which are merged with the other workloads'
//   env       optional: from a replica's index to its variables
//   send(n)   tries item n once, and resolves with whether that was confirmed. Until then it is called again, so a
//             repeat has to be harmless. A rejection counts as false
//   isDone()  optional: whether all that it has set off has ended. The run itself waits until no route has lag
//   judge({ find })  reads everything back, calls `find(what, example)` for each wrong, and resolves with a summary
//   close()   optional
import { openCheckouts } from './checkouts.js';
import { openTransfers } from './transfers.js';

export const WORKLOADS = {
  transfers: { count: 10_000, open: openTransfers },
  checkouts: { count: 1000, open: openCheckouts },
};
