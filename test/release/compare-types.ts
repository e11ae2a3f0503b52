// Finds the changes between two descriptions of the package that would stop an older program from compiling.

/** The exported types that the package makes and programs read. Programs write all the others. */
const READ_BY_PROGRAMS =
  /(Event|Stats)$|^(Decision|Reason|Limiter|Fleet|Guard|Visit|Decider|Watched|Administered|AdminHandler|BanEntry|ClientState|Usage|Middleware|ProtectedRequest|Fault|TurnedAway)$/;

const alternatives = (type) => type.union ?? [type];
const show = (type) => (typeof type === 'string' ? type : (type.exported ?? type.foreign ?? 'an object or function'));
const isStringLiteral = (type) => typeof type === 'string' && type.startsWith('"');
const typesOf = ({ entries }) => Object.assign({}, ...Object.values(entries).map(({ types }) => types));

const fits = (narrow, wide) =>
  narrow === wide ||
  (wide === 'string' && typeof narrow === 'string' && /^["`]/.test(narrow)) ||
  (wide === 'number' && typeof narrow === 'string' && /^-?\d/.test(narrow));

/**
 * What a program writes may get wider, and what it reads may get narrower. Both may gain members. A set of names or of
 * events may also grow, though a program reads it.
 */
export function breakingChanges(released, current) {
  const [oldTypes, newTypes] = [released, current].map(typesOf);

  function compare(old, now, read, path) {
    const [olds, nows] = [old, now].map(alternatives);
    if (nows.includes('any') || (read ? olds : nows).includes('unknown') || (read && old === 'void')) return [];
    const against = (candidates, changesOf, complaint) => {
      const attempts = candidates.map(changesOf);
      if (attempts.some((changes) => changes.length === 0)) return [];
      // A change inside an alternative says more than that the alternative is gone.
      return attempts.find((changes) => changes[0] !== path) ?? [`${path}: ${complaint}`];
    };
    const isName = (type) => isStringLiteral(type) || /Event$/.test(type.exported);
    const required = read ? olds.filter(isName) : olds;
    const isOpen = required.length > 1;
    const toExplain = read ? nows.filter((type) => !(isOpen && isName(type))) : [];
    return [
      ...required.flatMap((one) => against(nows, (other) => compareOne(one, other, read, path), `lost ${show(one)}`)),
      ...toExplain.flatMap((one) =>
        against(olds, (other) => compareOne(other, one, read, path), `may be ${show(one)}`),
      ),
    ];
  }

  /** Returns `[path]` for two types of different kinds. */
  function compareOne(old, now, read, path) {
    if (typeof old === 'string' || typeof now === 'string')
      return (read ? fits(now, old) : fits(old, now)) ? [] : [path];
    // A program's annotation follows the name, and the type behind the name is compared on its own.
    if (old.exported && old.exported === now.exported) return [];
    if (old.exported || now.exported) {
      const [from, to] = [old.exported ? oldTypes[old.exported] : old, now.exported ? newTypes[now.exported] : now];
      return to ? compareOne(from, to, read, path) : [path];
    }
    if (old.foreign || now.foreign) {
      const [from, to] = read ? [now.foreign, old.foreign] : [old.foreign, now.foreign];
      if (from !== to && !(from === 'Array' && to === 'ReadonlyArray')) return [path];
      return old.of.flatMap((part, at) => compare(part, now.of[at] ?? 'never', read, `${path}<${at}>`));
    }
    if (old.intersection || now.intersection) {
      const parts = now.intersection ?? [now];
      const isKept = (part) => parts.some((other) => compare(part, other, read, path).length === 0);
      return (old.intersection ?? [old]).every(isKept) ? [] : [path];
    }
    return [
      ...compareMembers(old.members ?? {}, now.members ?? {}, read, path),
      ...(old.index ? compare(old.index, now.index ?? 'never', read, `${path}[]`) : []),
      ...(old.calls ?? []).flatMap((call) => {
        const attempts = (now.calls ?? []).map((other) => compareCall(call, other, read, path));
        return attempts.find((changes) => changes.length === 0) ?? attempts[0] ?? [`${path}: cannot be called`];
      }),
    ];
  }

  function compareMembers(olds, nows, read, path) {
    const kept = Object.entries(olds).flatMap(([key, old]) => {
      const name = key.replace('?', '');
      const now = nows[name] ?? nows[`${name}?`];
      return now ? compare(old, now, read, `${path}.${name}`) : [`${path}.${name}: is gone`];
    });
    const demanded = read ? [] : Object.keys(nows).filter((key) => !key.endsWith('?') && !(key in olds));
    return [...kept, ...demanded.map((name) => `${path}.${name}: is now required`)];
  }

  /** A program calls a function that it reads, and is called through one that it writes. */
  function compareCall(old, now, read, path) {
    const parameters = old.takes.flatMap(({ type }, at) =>
      now.takes[at] ? compare(type, now.takes[at].type, !read, `${path}(${at})`) : [`${path}(${at}): is gone`],
    );
    const demanded = now.takes.flatMap(({ optional }, at) =>
      read && !optional && (!old.takes[at] || old.takes[at].optional) ? [`${path}(${at}): is now required`] : [],
    );
    return [...parameters, ...demanded, ...compare(old.returns, now.returns, read, `${path}()`)];
  }

  const compareAll = (olds, nows, isRead, prefix) =>
    Object.entries(olds).flatMap(([name, old]) =>
      nows?.[name] ? compare(old, nows[name], isRead(name), prefix + name) : [`${prefix}${name}: is gone`],
    );

  return [
    ...Object.entries(released.entries).flatMap(([entry, { conditions, values, types }]) => {
      const now = current.entries[entry];
      return [
        ...conditions.filter((name) => !now?.conditions.includes(name)).map((name) => `${entry}: lost ${name}`),
        ...compareAll(values, now?.values, () => true, `${entry} `),
        ...compareAll(types, now?.types, (name) => READ_BY_PROGRAMS.test(name), `${entry} `),
      ];
    }),
    ...compareAll(released.augmentations, current.augmentations, () => true, ''),
  ];
}
