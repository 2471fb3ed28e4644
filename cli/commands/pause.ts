import { setPaused } from '../pausing.js';
import type { CommonOptions } from '../usage/define.js';

export default function pause(options: CommonOptions, name: string): Promise<void> {
  return setPaused(options, name, true);
}
