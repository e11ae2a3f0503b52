// Describes the package's exports as plain data, so that two versions can be compared without their sources.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

/** Each entry's source file and export conditions, from package.json. */
export function entriesOf(root) {
  const { exports } = JSON.parse(readFileSync(resolve(root, 'package.json'), 'utf8'));
  return Object.entries(exports)
    .filter(([, conditions]) => conditions.import)
    .map(([entry, conditions]) => ({
      entry,
      conditions: Object.keys(conditions),
      source: resolve(root, conditions.import.types.replace('dist/types/', '').replace('.d.ts', '.ts')),
    }));
}

/** Without the number that the compiler gives a well-known symbol, which differs from run to run. */
const nameOf = (symbol) => symbol.name.replace(/@\d+$/, '');

/**
 * A type is one of:
 * - a string: a primitive, a literal or a type parameter
 * - `{ exported }`: an interface that the package exports, by name
 * - `{ foreign, of }`: another package's type, with its type arguments
 * - `{ union }` or `{ intersection }`
 * - `{ members, calls, index }`, where the name of an optional member ends in `?`
 */
function describer(program, exportedNames) {
  const checker = program.getTypeChecker();
  const isForeign = (symbol) =>
    symbol?.declarations?.some((node) => node.getSourceFile().fileName.includes('/node_modules/'));

  const describeCall = (signature) => ({
    takes: signature.parameters.map(({ valueDeclaration: node }, at) => ({
      type: describe(checker.getTypeOfSymbol(signature.parameters[at])),
      ...((node.dotDotDotToken || checker.isOptionalParameter(node)) && { optional: true }),
    })),
    returns: describe(signature.getReturnType()),
  });

  function describeObject(type) {
    const members = checker
      .getPropertiesOfType(type)
      .filter(({ valueDeclaration: node }) => !(node && ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Private))
      .map((member) => [
        nameOf(member) + (member.flags & ts.SymbolFlags.Optional ? '?' : ''),
        describe(checker.getTypeOfSymbol(member)),
      ]);
    const calls = type.getCallSignatures().map(describeCall);
    const index = type.getStringIndexType();
    return {
      ...(members.length > 0 && { members: Object.fromEntries(members) }),
      ...(calls.length > 0 && { calls }),
      ...(index && { index: describe(index) }),
    };
  }

  function describe(type, expand = false) {
    const { aliasSymbol, symbol } = type;
    const foreign = (name, parts = []) => ({ foreign: name, of: parts.map((part) => describe(part)) });
    if (type.isUnion()) return { union: type.types.map((part) => describe(part)) };
    // TypeScript's own aliases, such as Record and Pick, stand for our members.
    const isUtility = aliasSymbol && program.isSourceFileDefaultLibrary(aliasSymbol.declarations[0].getSourceFile());
    if (isForeign(aliasSymbol) && !isUtility) return foreign(aliasSymbol.name);
    if (type.isIntersection()) return { intersection: type.types.map((part) => describe(part)) };
    if (!(type.flags & ts.TypeFlags.Object)) return checker.typeToString(type);
    if (checker.isTupleType(type)) return foreign('tuple', checker.getTypeArguments(type));
    if (isForeign(symbol) && !isUtility) {
      const holdsOurs = /^(Array|ReadonlyArray|Promise|Iterable|AsyncIterable)$/.test(symbol.name);
      return foreign(nameOf(symbol), holdsOurs ? checker.getTypeArguments(type) : []);
    }
    if (!expand && type.isClassOrInterface() && exportedNames.has(symbol)) return { exported: symbol.name };
    return describeObject(type);
  }
  return describe;
}

/** What `declare module` and `declare global` add to other packages' interfaces. */
function augmentations(program, describe) {
  const found = {};
  const visit = (node, path) => {
    if (ts.isPropertySignature(node)) {
      found[`${path} ${node.name.text}`] = describe(program.getTypeChecker().getTypeAtLocation(node));
    } else if (ts.isModuleDeclaration(node) || ts.isInterfaceDeclaration(node) || ts.isModuleBlock(node)) {
      node.forEachChild((child) => visit(child, `${path} ${node.name?.text ?? ''}`.trim()));
    }
  };
  for (const { fileName, statements } of program.getSourceFiles()) {
    if (!fileName.includes('/node_modules/'))
      for (const node of statements.filter(ts.isModuleDeclaration)) visit(node, '');
  }
  return found;
}

export function describePackage(root) {
  const entries = entriesOf(root);
  const { config } = ts.readConfigFile(resolve(root, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, root);
  const program = ts.createProgram(
    entries.map(({ source }) => source),
    { ...options, typeRoots: [resolve(root, 'node_modules/@types')] },
  );
  const checker = program.getTypeChecker();
  const exportsOf = ({ source }) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(source)))
      .map((symbol) => [symbol.name, symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol]);
  const describe = describer(program, new Set(entries.flatMap(exportsOf).map(([, symbol]) => symbol)));

  const described = entries.map((entry) => {
    const [values, types] = [{}, {}];
    for (const [name, symbol] of exportsOf(entry)) {
      if (symbol.flags & ts.SymbolFlags.Value) values[name] = describe(checker.getTypeOfSymbol(symbol));
      else types[name] = describe(checker.getDeclaredTypeOfSymbol(symbol), true);
    }
    return [entry.entry, { conditions: entry.conditions, values, types }];
  });
  return { entries: Object.fromEntries(described), augmentations: augmentations(program, describe) };
}
