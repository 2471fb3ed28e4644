import type { Handler } from 'meshyard';

interface Transfer {
  readonly from: string;
  readonly to: string;
  readonly amount: string;
  readonly memo?: string;
}

interface Account {
  readonly id: string;
  readonly canPay: boolean;
}

/** Always in one order, so that two transfers never wait for each other. The locks also order each account's events. */
const LOCK = `
SELECT id, may_overdraw OR balance >= $2 AS "canPay" FROM accounts WHERE id = ANY($1) ORDER BY id FOR NO KEY UPDATE`;

const RECORD = `
WITH transfer AS (INSERT INTO transfers VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING RETURNING *)
INSERT INTO outbox (aggregatetype, aggregateid, type, payload)
SELECT 'transfer', id, CASE WHEN declined IS NULL THEN 'booked' ELSE 'declined' END,
  jsonb_strip_nulls(jsonb_build_object('from', debited, 'to', credited, 'amount', amount::text, 'memo', memo, 'declined', declined))
FROM transfer`;

const POST = `
WITH side (account, amount) AS (VALUES ($2, -$4::numeric), ($3, $4::numeric)),
moved AS (
  UPDATE accounts SET balance = balance + side.amount, entries = entries + 1
  FROM side WHERE id = side.account RETURNING id, entries, side.amount
),
entry AS (INSERT INTO entries SELECT id, entries, $1, amount FROM moved RETURNING *)
INSERT INTO outbox (aggregatetype, aggregateid, type, payload)
SELECT 'account', account, CASE WHEN amount < 0 THEN 'debited' ELSE 'credited' END,
  jsonb_build_object('account', account, 'number', number, 'transfer', transfer, 'amount', amount::text)
FROM entry`;

/** The transfer, its entries and their events are one transaction. PostgreSQL does all the arithmetic. */
const book: Handler<Transfer> = async ({ id, payload }, { db }) => {
  const { from, to, amount, memo } = payload;
  const { rows } = await db.query(LOCK, [[from, to], amount]);
  const declined = reasonToDecline(payload, rows as Account[]);
  const { rowCount: isNew } = await db.query(RECORD, [id, from, to, amount, memo, declined]);
  if (isNew && !declined) await db.query(POST, [id, from, to, amount]);
};

function reasonToDecline({ from, to, amount }: Transfer, accounts: readonly Account[]): string | undefined {
  if (from === to || !/[1-9]/.test(amount)) return 'it moves nothing';
  if (accounts.length < 2) return 'no such account';
  return accounts.find(({ id }) => id === from)?.canPay ? undefined : 'insufficient funds';
}

export default book;
