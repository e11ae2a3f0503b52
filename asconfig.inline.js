// A compiler transform that inlines accessors, and functions whose doc comment ends in `@inline`. As a decorator
// that would not be TypeScript that the linter can read. It is JavaScript because asc loads it as it is.
import { ClassDeclaration, FunctionDeclaration, Node } from 'assemblyscript';

/** @param {import('assemblyscript').DeclarationStatement} declaration */
function inline(declaration) {
  const { range } = declaration;
  declaration.decorators = [Node.createDecorator(Node.createIdentifierExpression('inline', range), null, range)];
}

export default class InlineTagged {
  /** @param {import('assemblyscript').Parser} parser */
  afterParse(parser) {
    for (const { statements, text } of parser.sources.filter(({ isLibrary }) => !isLibrary)) {
      for (const statement of statements) {
        if (statement instanceof ClassDeclaration) {
          statement.members.filter((member) => member instanceof FunctionDeclaration).forEach(inline);
        } else if (statement instanceof FunctionDeclaration) {
          if (/@inline\s+\*\/\s*$/.test(text.slice(0, statement.range.start))) inline(statement);
        }
      }
    }
  }
}
