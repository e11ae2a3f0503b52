// Finds the filters of one class in a web.xml, with the paths that they are mapped to.
import { show } from '../../options/checks.js';
import type { PathPattern } from '../../options/types.js';
import { bounded, checkCount, checkWrittenOut, escapeRegExp, failAt } from './source.js';
import { readXml, type XmlElement } from './xml.js';

export interface Filter {
  readonly line: number;
  readonly name: string;
  readonly parameters: Record<string, string>;
  /** Undefined for all. */
  readonly paths: PathPattern[] | undefined;
}

const FILTER_CHILDREN = /^(filter-name|filter-class|init-param|async-supported|description|display-name|icon)$/;

const named = (elements: XmlElement[], name: string): XmlElement[] =>
  elements.filter((element) => element.name === name);
const textsOf = (parent: XmlElement, name: string): string[] =>
  named(parent.children, name).map(({ text }) => text.trim());
const textOf = (parent: XmlElement, name: string): string =>
  textsOf(parent, name)[0] ?? failAt(parent.line, `<${parent.name}> has no <${name}>; add it`);

/** A misplaced or misspelt element would leave its parameter at the default. */
function parametersOf(filter: XmlElement): Record<string, string> {
  const stray = filter.children.find(({ name }) => !FILTER_CHILDREN.test(name));
  if (stray) failAt(stray.line, `<${stray.name}> does not belong in a <filter>; put each parameter in an <init-param>`);
  const pairs = named(filter.children, 'init-param').map((pair) => {
    const [, second] = named(pair.children, 'param-name');
    if (second) failAt(second.line, 'this <init-param> has two parameters; give each its own');
    return [textOf(pair, 'param-name'), checkWrittenOut(textOf(pair, 'param-value'), pair.line)];
  });
  return Object.fromEntries(pairs);
}

/** A servlet pattern is a folder, an extension or an exact path. Undefined for one that matches everything. */
function pathOf(pattern: string, line: number): PathPattern | undefined {
  if (pattern === '*' || pattern === '/*') return undefined;
  if (/^\*\.[^/*?#]+$/.test(pattern)) return pattern;
  if (!/^(\/|$)/.test(pattern)) failAt(line, `the url-pattern ${show(pattern)} is not valid; begin it with / or *.`);
  const isFolder = pattern.endsWith('/*');
  const literal = isFolder ? pattern.slice(0, -2) : pattern;
  // These characters are literal to a servlet container, and not in a string pattern.
  if (/[*?#:]/.test(literal)) return new RegExp(`^${escapeRegExp(literal)}${isFolder ? '(/|$)' : '/?$'}`, 'i');
  return pattern || '/';
}

function pathsOf(mapping: XmlElement, servletMappings: XmlElement[]): (PathPattern | undefined)[] {
  const dispatchers = textsOf(mapping, 'dispatcher');
  // Only requests from clients are limited here, not forwards or error pages.
  if (dispatchers.length > 0 && !dispatchers.includes('REQUEST')) return [];
  const ofServlets = [...new Set(textsOf(mapping, 'servlet-name'))].flatMap((servlet) => {
    const own = servletMappings.filter((other) => textsOf(other, 'servlet-name')[0] === servlet);
    const patterns = servlet === '*' ? ['*'] : own.flatMap((other) => textsOf(other, 'url-pattern'));
    // The default servlet, on /, gets whatever no other servlet does.
    if (patterns.length === 0 || (patterns.includes('/') && own.length < servletMappings.length))
      failAt(
        mapping.line,
        `the paths of the servlet ${show(servlet)} are not known; map the filter with <url-pattern>`,
      );
    return patterns.map((pattern) => (pattern === '/' ? '*' : pattern));
  });
  const patterns = [...textsOf(mapping, 'url-pattern'), ...ofServlets];
  if (patterns.length === 0) failAt(mapping.line, '<filter-mapping> has no <url-pattern>; add one');
  return patterns.map((pattern) => pathOf(checkWrittenOut(pattern, mapping.line), mapping.line));
}

/**
 * The filters whose class name ends in `className`, in the order of their mappings, which is that of the chain. As in
 * a container, one without a mapping does nothing, unless none has one: then each covers every path.
 */
export function readFilters(source: string, className: string): Filter[] {
  const elements = readXml(source);
  const isWanted = (filter: XmlElement): boolean => textsOf(filter, 'filter-class')[0]?.endsWith(className) ?? false;
  const filters = checkCount(named(elements, 'filter').filter(isWanted), `<filter> of the class ${className}`).map(
    (filter) => ({ line: filter.line, name: textOf(filter, 'filter-name'), parameters: parametersOf(filter) }),
  );
  const twin = filters.find((filter) => filters.find(({ name }) => name === filter.name) !== filter);
  if (twin) failAt(twin.line, `an earlier filter is also named ${show(twin.name)}; rename one`);
  // A container runs the filters that are mapped by URL before those that are mapped by servlet.
  const rank = (mapping: XmlElement): number => (named(mapping.children, 'url-pattern').length > 0 ? 0 : 1);
  const mappings = bounded(named(elements, 'filter-mapping')).sort((one, other) => rank(one) - rank(other));
  const servletMappings = bounded(named(elements, 'servlet-mapping'));
  const declared = new Set(named(elements, 'filter').map((filter) => textsOf(filter, 'filter-name')[0]));
  const mapped = new Map<(typeof filters)[number], (PathPattern | undefined)[]>();
  let strayMapping: XmlElement | undefined;
  for (const mapping of mappings) {
    const name = textOf(mapping, 'filter-name');
    const filter = filters.find((other) => other.name === name);
    if (filter) mapped.set(filter, [...new Set([...(mapped.get(filter) ?? []), ...pathsOf(mapping, servletMappings)])]);
    else if (!declared.has(name)) strayMapping ??= mapping;
  }
  // The filter may be declared in another file, but beside an unmapped one of ours its name is more likely misspelt.
  if (strayMapping && mapped.size < filters.length)
    failAt(strayMapping.line, `no filter is named ${show(textOf(strayMapping, 'filter-name'))}; correct the name`);
  if (mapped.size === 0) return filters.map((filter) => ({ ...filter, paths: undefined }));
  return [...mapped]
    .filter(([, paths]) => paths.length > 0)
    .map(([filter, paths]) => ({ ...filter, paths: paths.includes(undefined) ? undefined : (paths as PathPattern[]) }));
}
