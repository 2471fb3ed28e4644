// The ledger's judge. It knows only what was sent, and what the database and Kafka hold. It counts in whole cents.
import { hash } from 'node:crypto';

export const ACCOUNTS = Array.from({ length: 40 }, (_, index) => `account-${index}`);

const centsOf = (amount) => BigInt(amount.replace('.', ''));

/** A transfer can be made again from its number. Most amounts have more digits than a double holds. */
export function transferOf(n) {
  const bytes = hash('sha256', String(n), 'buffer');
  const from = bytes[0] % ACCOUNTS.length;
  const to = (from + 1 + (bytes[1] % (ACCOUNTS.length - 1))) % ACCOUNTS.length;
  const cents = String(100n + (bytes.readBigUInt64BE(2) % 10n ** 17n));
  return { from: ACCOUNTS[from], to: ACCOUNTS[to], amount: cents.replace(/..$/, '.$&'), memo: String(n) };
}

/** `sent` counts the transfers that were tried, `confirmed` has their numbers, and `events` are in Kafka's order. */
export function auditLedger(books, find) {
  const total = books.entries.reduce((sum, { amount }) => sum + centsOf(amount), 0n);
  if (total !== 0n) find('debits and credits differ', `by ${total} cents`);
  auditTransfers(books, find);
  auditEvents(books, find);
  const ledger = new Map();
  for (const { account, amount } of books.entries) ledger.set(account, (ledger.get(account) ?? 0n) + centsOf(amount));
  for (const [name, rows] of Object.entries({ 'a balance': books.accounts, 'the view': books.view })) {
    const balances = new Map(rows.map(({ account, balance }) => [account, centsOf(balance)]));
    for (const account of new Set([...ledger.keys(), ...balances.keys()]))
      if ((balances.get(account) ?? 0n) !== (ledger.get(account) ?? 0n))
        find(`${name} differs from the ledger's entries`, account);
  }
}

function auditTransfers({ sent, confirmed, transfers, entries }, find) {
  const sides = new Map(transfers.map(({ id }) => [id, []]));
  for (const { transfer, account, amount } of entries) sides.get(transfer).push(`${account} ${amount}`);
  const booked = new Set();
  for (const { id, memo } of transfers) {
    const n = Number(memo);
    const { from, to, amount } = transferOf(n);
    if (!(n < sent) || sides.get(id).sort().join() !== [`${from} -${amount}`, `${to} ${amount}`].sort().join())
      find('a transfer is not booked as it was sent', memo);
    if (booked.has(n)) find('a transfer is booked twice', n);
    booked.add(n);
  }
  for (const n of confirmed) if (!booked.has(n)) find('a confirmed transfer is not booked', n);
}

/** Kafka may have an entry twice. Its first copy has to come after those of the account's earlier entries. */
function auditEvents({ entries, events }, find) {
  const textOf = ({ account, number, transfer, amount }) => `${account} ${number} ${transfer} ${amount}`;
  const known = new Set(entries.map(textOf));
  const [seen, latest] = [new Set(), new Map()];
  for (const event of events) {
    const text = textOf(event);
    if (!known.has(text)) find('Kafka has an entry that the ledger lacks', text);
    else if (seen.has(text)) continue;
    else if (event.number < latest.get(event.account)) find("an account's entries are out of order in Kafka", text);
    else latest.set(event.account, event.number);
    seen.add(text);
  }
  for (const text of known) if (!seen.has(text)) find('an entry never reached Kafka', text);
}
