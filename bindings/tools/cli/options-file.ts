import { createLimiter, type LimiterOptions } from '../../../engine/index.js';
import { readText } from '../../files/text.js';

function parse(text: string, path: string): unknown {
  if (text.trim() === '')
    throw new Error(`slotgate: ${path} is empty; write options such as { "version": 1, "limit": 60, "window": "1m" }.`);
  try {
    return JSON.parse(text);
  } catch (error) {
    const { message } = error as Error;
    const position = /at position (\d+)/.exec(message)?.[1];
    const where = position ? `line ${text.slice(0, Number(position)).split(/\r\n?|\n/).length} of ` : '';
    throw new Error(`slotgate: ${where}${path} is not JSON, which has no comments and no trailing commas. ${message}`);
  }
}

/** The options in a JSON file, checked. */
export function readOptionsFile(path: string): LimiterOptions {
  const options = parse(readText(path), path) as LimiterOptions;
  try {
    createLimiter(options);
  } catch (error) {
    throw new Error((error as Error).message.replace('slotgate: ', () => `slotgate: in ${path}, `));
  }
  return options;
}
