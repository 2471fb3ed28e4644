/** About 300 bytes, in the shape of the demo's schema. One in ten is small. */
export function order(n: number, keys = 1000): string {
  return JSON.stringify({
    event_id: `6f1c2a9e-52b7-4d0a-9c41-${String(n).padStart(12, '0')}`,
    order_id: `order-${n % keys}`,
    customer_id: `customer-${n % 977}`,
    amount: n % 10 === 0 ? 5.25 : 20.5 + (n % 400),
    currency: 'EUR',
    items: [
      { sku: 'kettle', quantity: 1, price: 39.5 },
      { sku: 'tea-250g', quantity: 1 + (n % 3), price: 6.75 },
    ],
    schema_ver: 1,
    occurred_at: '2026-01-15T09:30:00.000Z',
  });
}

/** One in twenty is hot. */
export function reading(n: number, devices: number): [topic: string, payload: string] {
  const device = `sensor-${n % devices}`;
  const payload = { device_id: device, temp: n % 20 === 0 ? 91.5 : 20.5 + (n % 9), humidity: 30 + (n % 40) };
  return [`devices/${device}/telemetry`, JSON.stringify(payload)];
}
