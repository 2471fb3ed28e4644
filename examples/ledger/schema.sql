-- The ledger. Its outbox comes from `meshyard outbox sql`.
CREATE TABLE accounts (
  id text PRIMARY KEY,
  may_overdraw boolean NOT NULL DEFAULT false,
  balance numeric NOT NULL DEFAULT 0.00 CHECK (may_overdraw OR balance >= 0),
  entries integer NOT NULL DEFAULT 0
);

CREATE TABLE transfers (
  id text PRIMARY KEY,
  debited text NOT NULL,
  credited text NOT NULL,
  amount numeric(18, 2) NOT NULL,
  memo text,
  -- Why it has no entries.
  declined text
);

-- Two for each booked transfer: a debit below zero, and a credit above.
CREATE TABLE entries (
  account text REFERENCES accounts,
  number integer,
  transfer text NOT NULL REFERENCES transfers,
  amount numeric(18, 2) NOT NULL,
  PRIMARY KEY (account, number)
);

-- The view knows only what it has read from Kafka, and could as well be in another database.
CREATE TABLE view_balances (account text PRIMARY KEY, balance numeric NOT NULL);
CREATE TABLE view_applied (account text, number integer, PRIMARY KEY (account, number));
