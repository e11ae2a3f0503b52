// The simulator and the replay's report, in Chromium.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { useChromium } from '../support/browser.js';
import { logLine, slotgate } from '../support/cli.js';

const open = useChromium();
const PHONE = { viewport: { width: 375, height: 700 } };
const overflowOf = (page) => page.evaluate('document.documentElement.scrollWidth - innerWidth');

describe('the simulator', () => {
  const STATIC = pathToFileURL(resolve('dist/simulator.html')).href;
  const totals = async (page, shape) =>
    (await page.textContent(`#${shape} h2 span`)).replaceAll(',', '').match(/\d+/g).map(Number);

  test('carry-over keeps a flood out and spares the visitor', async () => {
    const { page, problems, requests } = await open(STATIC);
    const [allowed, refused] = await totals(page, 'flood');
    expect((await totals(page, 'visitor'))[1]).toBe(0);
    await page.fill('[name=carry]', '0');
    // The flood lasts for seven windows of 60.
    expect(await totals(page, 'flood')).toEqual([420, allowed + refused - 420]);
    expect(allowed).toBeLessThan(420);
    expect([problems, requests]).toEqual([[], [STATIC]]);
  });

  test('shedding keeps visitors served through a flood from many addresses', async () => {
    const { page } = await open(STATIC);
    const [lostWithout, lostWith] = await totals(page, 'distributed');
    expect(lostWithout).toBeGreaterThan(1000);
    expect(lostWith).toBeLessThan(20);
    await page.fill('[name="distributed.rate"]', '0');
    expect(await totals(page, 'distributed')).toEqual([0, 0]);
  });

  test('draws each algorithm and copies options that a limiter takes', async () => {
    const served = spawn(process.execPath, ['dist/cli.js', 'simulator', '--port', '0']);
    onTestFinished(() => served.kill());
    const [url] = /http:\S+\w/.exec((await once(served.stdout, 'data'))[0]);
    const { page, problems } = await open(url, { permissions: ['clipboard-read', 'clipboard-write'] });
    for (const algorithm of ['log', 'first-hit', 'average', 'gcra', 'slots']) {
      await page.selectOption('[name=algorithm]', algorithm);
      expect(await page.locator('#results svg').count()).toBe(8);
      expect(await page.isVisible('[name=burst]')).toBe(algorithm === 'gcra');
      await page.click('#copy');
      await page.getByText('Copied').waitFor();
      const options = JSON.parse(await page.evaluate('navigator.clipboard.readText()'));
      expect(createLimiter(options).stats().rules[0].algorithm).toBe(algorithm);
    }
    expect(problems).toEqual([]);
  });

  test('names a bad setting as text, and recovers', async () => {
    const { page } = await open(STATIC, PHONE);
    await page.fill('[name=window]', '<img src=x>');
    expect(await page.textContent('#problem')).toMatch(/window.*<img src=x>/);
    expect(await page.isDisabled('#copy')).toBe(true);
    await page.fill('[name=window]', '5s');
    await page.uncheck('[name=bursts]');
    expect([await page.isVisible('#problem'), await page.locator('#results svg').count()]).toEqual([false, 6]);
    expect(await overflowOf(page)).toBe(0);
  });
});

test('the report has the figures and charts, asks for nothing, and keeps markup as text', async () => {
  const path = '/</td><script>document.title=1</script><img/src=x>';
  const log = Array.from({ length: 90 }, (_, n) => logLine(n % 3 ? '192.0.2.1' : `192.0.3.${n}`, n >> 1, { path }));
  const { folder } = slotgate('replay a.log --limit 10 --html report.html', { 'a.log': log.join('') });
  const url = pathToFileURL(join(folder, 'report.html')).href;
  const { page, problems, requests } = await open(url, PHONE);
  expect(await page.locator('.tiles b').allTextContents()).toEqual(['90', '50', '31', '1']);
  expect(await page.locator('svg').count()).toBe(2);
  expect(await page.locator('td').allTextContents()).toContain(path);
  expect(await page.locator('script, img').count()).toBe(0);
  expect([problems, requests, await overflowOf(page)]).toEqual([[], [url], 0]);
});
