import { PermanentError } from 'meshyard';

/** A refusal is permanent, and means that nothing was done. Any other error leaves that open. */
export async function shop(method, path, order, signal) {
  const response = await globalThis.fetch(process.env.SHOP_URL + path, { method, body: JSON.stringify(order), signal });
  const text = await response.text();
  if (response.ok) return text;
  throw response.status < 500 ? new PermanentError(text) : new Error(text);
}
