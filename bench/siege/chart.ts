// The README's chart: pages served under each flood, with and without shedding.

export interface Row {
  readonly title: string;
  /** Percentages of pages. */
  readonly fixed: number;
  readonly regulars: number;
  readonly newcomers: number;
}

const SERIES = [
  { field: 'fixed', label: 'All visitors, fixed limits only', colour: '#c2593f' },
  { field: 'regulars', label: 'Regulars, with shedding', colour: '#1f7a5a' },
  { field: 'newcomers', label: 'Newcomers, with shedding', colour: '#7cc4a8' },
] as const;
const [WIDTH, LEFT, BAR_LENGTH, TOP, ROW_HEIGHT, BAR_HEIGHT] = [860, 350, 440, 78, 58, 14];

export function siegeChart(rows: readonly Row[]): string {
  const heading = "Visitors' pages served during a flood of 20 times the server's capacity (simulated)";
  const height = TOP + rows.length * ROW_HEIGHT;
  const legend = SERIES.map(
    ({ label, colour }, index) =>
      `<rect x="${20 + index * 240}" y="45" width="12" height="12" fill="${colour}"/><text x="${38 + index * 240}" y="56">${label}</text>`,
  );
  const groups = rows.flatMap((row, index) => [
    `<text x="20" y="${TOP + index * ROW_HEIGHT + 26}">${row.title}</text>`,
    ...SERIES.map(({ field, colour }, bar) => {
      const [y, length] = [
        TOP + index * ROW_HEIGHT + bar * (BAR_HEIGHT + 1),
        Math.max((row[field] * BAR_LENGTH) / 100, 1),
      ];
      return `<rect x="${LEFT}" y="${y}" width="${length.toFixed(1)}" height="${BAR_HEIGHT}" fill="${colour}"/><text x="${(LEFT + length + 6).toFixed(1)}" y="${y + 11}" font-size="12">${row[field].toFixed(1)}%</text>`;
    }),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="#222">`,
    `<title>${heading}</title><rect width="${WIDTH}" height="${height}" rx="6" fill="#fff"/>`,
    `<text x="20" y="30" font-size="16" font-weight="600">${heading}</text>`,
    ...legend,
    ...groups,
    '</svg>\n',
  ].join('\n');
}
