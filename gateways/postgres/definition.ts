// Users keep this definition in their migrations, so every later release has to read the table that it makes.
import { namesOf } from './wire.js';

/** Followed by the table's oid, which unlike its name always fits. */
export const CHANNEL_PREFIX = 'meshyard_outbox_';

export const identifier = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export const tableOf = (topic: string): string => namesOf(topic).map(identifier).join('.');

/** Makes an outbox, or adds what is missing to one that has only Debezium's columns. Safe to repeat. */
export function definitionOf(topic: string): string {
  const table = tableOf(topic);
  const notify = [...namesOf(topic).slice(0, -1).map(identifier), 'meshyard_outbox_notify'].join('.');
  return `CREATE TABLE IF NOT EXISTS ${table} (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  aggregatetype varchar(255) NOT NULL,
  aggregateid varchar(255) NOT NULL,
  type varchar(255) NOT NULL,
  payload jsonb
);

-- Writers can leave these out. seq gives the rows their order.
ALTER TABLE ${table}
  ADD COLUMN IF NOT EXISTS headers jsonb,
  ADD COLUMN IF NOT EXISTS created_at timestamptz NOT NULL DEFAULT now(),
  ADD COLUMN IF NOT EXISTS seq bigint GENERATED ALWAYS AS IDENTITY UNIQUE;

-- Wakes the router at each commit. Without it, the router polls.
CREATE OR REPLACE FUNCTION ${notify}() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_notify('${CHANNEL_PREFIX}' || TG_RELID, '');
  RETURN NULL;
END $$;

CREATE OR REPLACE TRIGGER meshyard_outbox_notify AFTER INSERT ON ${table}
  FOR EACH STATEMENT EXECUTE FUNCTION ${notify}();`;
}
