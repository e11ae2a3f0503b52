// A grammar of odd request targets. Each is a real path with a few parts respelled, so that many are still served.
import fc from 'fast-check';

const PATHS = [
  '/',
  '/login',
  '/api/login',
  '/api/v1/login',
  '/user/7',
  '/users/7/reset',
  '/acme/admin/panel/open',
  '/files/a/b.txt',
  '/caf%C3%A9',
  '/elsewhere',
];
const words = (text) => text.trim().split(/\s+/);
const BLANKS = [' ', '\t', '\f', '\x01', '\x7f', '\x85', '\xa0', '\xa0\xa0', '\xc2\xa0', '\xef\xbb\xbf', '\xff'];

const AUTHORITIES = words(String.raw`
  //x //a@x //a:b@x:1 //@ //a@ ///x /\x \\x /\a@x //[::1] //x:y //a@x;y //a@x:y //a@x%41 //a@login //a@user //files
  http://x HTTP://X:80 https://a@x http:// http:///x http://x:y http://x;y http://x\y http://x\files http://x? http://x#
  http://[::1] http://a@b@x http://x' ftp://x file:// foo://x javascript:// http: https: http:/ * */.. x . ..`);
const SEPARATORS = words(String.raw`
  // /// \ \\ /\ \/ %2f %2F %5c /./ /%2e/ /x/../ /x/%2e%2E/ /x/.%2e/ //../ /x//../ /x//../../ /../ /x/..;/ /.;/ /;/ ;x/
  /x\..\ /x\y/../ /x%2fy/../ /x;/../ /files/../ /files/..%2f /files/%2e%2e/ //a@x/ /\a@x/ \a@x/ //x/ /xx/ /xxxxx/ ?x/ #/`);
const SEGMENTS = [
  '',
  ...words(String.raw`. .. %2e%2e ; ;x %2f a%2fb a\b %zz %25 %00 %3f ' {{{ a|b "" a@x files api login`),
];
const ENDINGS = [
  ...words(String.raw`
    / // \ /. /.. /x/.. /%2e . ; ;x ;x/y ;/../x ;/../files/x /;x %3bx %20 %00 %2f ? ?x=/../y ?a@x ?/files/x # #x #/../x ?x# /# \#`),
  ...BLANKS,
];
const HOSTS = [
  '',
  ...words(String.raw`a? a# a/ a/files a/files/.. a/login? a/api a\ a\files a@b a:b a;b A:80 [::1] / ? %61`),
];

const sometimes = (usual, odd, weight) => fc.oneof({ arbitrary: fc.constant(usual), weight }, odd);
const oneOf = (choices) => fc.constantFrom(...choices);
const escaped = (character) => `%${character.charCodeAt(0).toString(16)}`;

const respelled = (segment) =>
  fc.oneof(
    oneOf([
      segment.toUpperCase(),
      segment.replace(/[a-z]/, escaped),
      segment.replace(/[a-z]/g, escaped),
      segment.replace(/[a-z]/, (letter) => escaped(letter.toUpperCase())),
      segment.replace(/[a-z]/, (letter) => `%25${escaped(letter).slice(1)}`),
      segment.replace('%C3%A9', '\xc3\xa9'),
      segment.replace('%C3%A9', '\xe9'),
    ]),
    oneOf(SEGMENTS),
    fc
      .tuple(fc.nat(segment.length), oneOf([...BLANKS, ...'/\\;.%@:?#']))
      .map(([at, odd]) => segment.slice(0, at) + odd + segment.slice(at)),
  );

const spellings = (path) =>
  fc.tuple(
    sometimes('', oneOf(AUTHORITIES), 2),
    ...path
      .split('/')
      .slice(1)
      .flatMap((segment) => [sometimes('/', oneOf(SEPARATORS), 4), sometimes(segment, respelled(segment), 5)]),
    sometimes('', oneOf(ENDINGS), 2),
    // A fragment changes the parser of Express and Koa, so it has to meet every other oddity often.
    sometimes('', fc.constant('#'), 3),
  );

/** `scheme` is for HTTP/2, where one that is not HTTP's lets a target begin with anything. */
export const requests = fc.record({
  target: fc.oneof(...PATHS.map(spellings)).map((parts) => parts.join('')),
  host: sometimes('a', oneOf(HOSTS), 6),
  scheme: sometimes('http', fc.constant('foo'), 5),
});

/** Requests that real routers served without the first release counting them, and others that came close. */
export const KNOWN = [
  ...words(`
    //a@x/api/login# /api//../login //x/api/login /api/login;x/y /api//a@x/login# //a@user/api# /{{{/xxxxx/admin/panel/open#
    http://x/{{{/xxxxx/admin/panel/open http://x:y/admin/panel/open /users//reset /user/ /user/7/ /USER/7 /user/a%2fb /files/../login`),
  '/api/login\xa0',
  '/api\\a@x/login#',
]
  .map((target) => ({ target, host: 'a', scheme: 'http' }))
  .concat({ target: '/login', host: 'a?', scheme: 'http' });
