//! A recursive-descent parser: functions, types and statements here, and expressions in [`expression`].

mod expression;
mod restated;

use super::ast::*;
use super::builtin::Pointwise;
use super::lexer::{Class, Token, tokenize};
use super::limits::{MAX_NESTING, MAX_RANK, MAX_TEXT, with_stack};
use super::{Result, habits};
use crate::error::{Diagnostic, Span};

/// Adds a file to the tree, and gives the quoted path of each of its imports.
pub fn parse(tree: &mut Tree, file: &str, is_library: bool) -> Result<Vec<Span>> {
    if tree.text.len() + file.len() >= MAX_TEXT {
        return Err(Diagnostic::new(format!("the program is longer than the limit of {MAX_TEXT} bytes")));
    }
    tree.text.extend((!tree.files.is_empty()).then_some('\n'));
    let start = tree.text.len();
    tree.files.push(File { start: start as u32, imports: Vec::new(), is_library });
    tree.text += file;
    let text = &tree.text.clone();
    let tokens = tokenize(text, start)?;
    let mut parser =
        Parser { text, tokens, next: 0, depth: 0, parsed: None, by_is_a_name: false, assignments: 0, tree };
    let is_by_constant =
        (1..parser.tokens.len()).any(|at| [at - 1, at].map(|at| parser.text_of(at)) == ["const", "by"]);
    let mut imports = Vec::new();
    while parser.token().class != Class::End {
        parser.by_is_a_name = is_by_constant;
        match parser.peek(0) {
            "import" => imports.push(parser.import()?),
            "const" => parser.constant().map(|constant| parser.tree.constants.push(constant))?,
            "derivative" => parser.function("derivative").map(|rule| parser.tree.rules.push(rule))?,
            _ => parser.function("fn").map(|function| parser.tree.functions.push(function))?,
        }
    }
    Ok(imports)
}

struct Parser<'t> {
    text: &'t str,
    tokens: Vec<Token>,
    next: usize,
    depth: usize,
    /// A block or an `if` that began a statement, and turned out to be the first operand of an expression.
    parsed: Option<Id>,
    /// Whether this item has used `by` as a name. If so `a[..by - 1]` ends there, and if not it steps by -1.
    by_is_a_name: bool,
    /// How many have been parsed.
    assignments: usize,
    tree: &'t mut Tree,
}

impl<'t> Parser<'t> {
    fn import(&mut self) -> Result<Span> {
        self.advance();
        if self.token().class != Class::Quoted {
            let help = "write `import \"other.zg\";` or `import \"std/stats\";`; the built-in functions need no import";
            return Err(self.expected("a path in double quotes").help(help));
        }
        let path = self.advance();
        self.end_item().map(|()| path)
    }

    fn constant(&mut self) -> Result<Constant> {
        self.advance();
        let name = self.name("the constant's name")?;
        let binder = Binder { pattern: Pattern::Name(name), ty: self.eat(":").then(|| self.type_expr(0)).transpose()? };
        self.expect("=")?;
        let value = self.expression()?;
        self.end_item().map(|()| Constant { name, binder, value })
    }

    fn end_item(&mut self) -> Result<()> {
        let last = self.tokens[self.next - 1].span;
        self.expect(";").map(drop).map_err(|error| error.note(last, "a `;` must follow this"))
    }

    fn function(&mut self, keyword: &str) -> Result<Definition> {
        self.expect(keyword)?;
        let name = self.name("the function's name")?;
        let open = self.expect("(")?;
        let params = self.list(open, ")", Self::param)?;
        if !self.eat("->") {
            return Err(self.expected("`->`").help("give the result's type, as in `fn f(x: real) -> real { … }`"));
        }
        Ok(Definition { name, params, result: self.type_expr(0)?, body: self.block()? })
    }

    fn param(&mut self) -> Result<Param> {
        let data = self.peek(1) != ":" && self.eat("data");
        let name = self.name("a parameter's name")?;
        if !self.eat(":") {
            return Err(self.expected("`:`").help("a parameter is a name and then its type, as in `x: real[n]`"));
        }
        Ok(Param { name, data, ty: self.type_expr(0)? })
    }

    fn type_expr(&mut self, depth: usize) -> Result<TypeExpr> {
        let start = self.token().span;
        self.limit_tuples(depth)?;
        let kind = if self.eat("fn") {
            let open = self.expect("(")?;
            let params = self.list(open, ")", |parser| parser.type_expr(depth + 1))?;
            self.expect("->")?;
            TypeKind::Function(params, Box::new(self.type_expr(depth + 1)?))
        } else if self.eat("(") {
            let mut items = self.list(start, ")", |parser| parser.type_expr(depth + 1))?;
            if self.is_group(items.len(), start)? { items.remove(0).kind } else { TypeKind::Tuple(items) }
        } else {
            self.tensor_type()?
        };
        Ok(TypeExpr { kind, span: self.since(start) })
    }

    fn tensor_type(&mut self) -> Result<TypeKind> {
        let Some(element) = Element::ALL.into_iter().find(|element| self.at(element.name())) else {
            let help = habits::advice(self.peek(0)).unwrap_or("types look like `real`, `int[n, d]` and `(real, bool)`");
            return Err(self.expected("a type").help(help));
        };
        self.advance();
        let open = self.token().span;
        if !self.eat("[") {
            return Ok(TypeKind::Tensor(element, Vec::new()));
        }
        let sizes = self.list(open, "]", Self::expression)?;
        if sizes.is_empty() || sizes.len() > MAX_RANK || self.at("[") {
            let error = Diagnostic::new(format!("an array's type has one list of 1 to {MAX_RANK} sizes"));
            return Err(error.at(self.since(open)).help("write `real[n]`, or `real[n, d]` for a matrix"));
        }
        Ok(TypeKind::Tensor(element, sizes))
    }

    fn block(&mut self) -> Result<Id> {
        let open = self.token().span;
        if !self.eat("{") {
            let error = self.expected("`{`");
            return Err(match self.peek(0) {
                ":" => error.help("a block is written in braces, not with a colon and an indent"),
                "=" => error.help("compare with `==`; a block is written in braces"),
                _ => error,
            });
        }
        let (mut statements, mut tail) = (Vec::new(), None);
        while !self.eat("}") {
            if self.token().class == Class::End || self.at("fn") {
                return Err(self.expected("`}`").note(open, "this `{` is not closed"));
            }
            if self.eat(";") {
                continue;
            }
            match self.nested(Self::statement)? {
                (value, true) if self.at("}") => tail = Some(value),
                (statement, _) => statements.push(statement),
            }
        }
        Ok(self.push(Kind::Block(statements, tail), open))
    }

    /// A statement, and whether it is an expression that can give the block its value.
    fn statement(&mut self) -> Result<(Id, bool)> {
        let start = self.token().span;
        self.refuse_foreign_statement()?;
        let kind = match self.peek(0) {
            "for" => return Ok((self.for_loop()?, false)),
            "while" => {
                self.advance();
                let kind = Kind::While(self.expression()?, self.block()?);
                return Ok((self.push(kind, start), false));
            }
            "let" | "var" => self.declaration()?,
            first => {
                if matches!(first, "if" | "{") {
                    let braced = self.primary()?;
                    if !self.tree.has_value(braced) {
                        return Ok((braced, false));
                    }
                    self.parsed = Some(braced);
                }
                let (earlier, left) = (self.assignments, self.expression()?);
                match self.assignment(left)? {
                    Some(assignment) if self.assignments == earlier + 1 => self.restate(assignment, start),
                    Some(assignment) => Kind::Assign(Box::new(assignment)),
                    None => return self.end_statement().map(|()| (left, true)),
                }
            }
        };
        self.end_statement()?;
        Ok((self.push(kind, start), false))
    }

    fn for_loop(&mut self) -> Result<Id> {
        let start = self.token().span;
        let kind = Kind::For(self.clause()?, self.block()?);
        Ok(self.push(kind, start))
    }

    fn end_statement(&self) -> Result<()> {
        if matches!(self.peek(0), ";" | "}" | "fn" | "") {
            return Ok(());
        }
        let error = self.expected("`;` or `}`");
        let last = self.tokens[self.next - 1].span;
        let on_a_new_line = self.text[last.end as usize..self.token().span.start as usize].contains('\n');
        Err(if on_a_new_line && error.help.is_none() {
            error.at(last).help("end the statement with `;`")
        } else {
            error
        })
    }

    /// Statements of other languages that would otherwise get a puzzling error, or a wrong meaning.
    fn refuse_foreign_statement(&self) -> Result<()> {
        let Token { class: Class::Name, span } = self.token() else { return Ok(()) };
        let (word, rest) = (self.peek(0), self.text[span.end as usize..].trim_start());
        let (message, help) = if rest.starts_with("<- ") {
            ("`<-` does not assign".into(), format!("write `let {word} = …;`, or `{word} = …;` for a `var`"))
        } else if matches!(word, "real" | "int" | "bool") && self.tokens[self.next + 1].class == Class::Name {
            ("a declaration starts with `let` or `var`".into(), format!("write `let {}: {word} = …;`", self.peek(1)))
        } else {
            return Ok(());
        };
        Err(Diagnostic { message, span, help: Some(help), notes: Vec::new() })
    }

    fn declaration(&mut self) -> Result<Kind> {
        let mutable = self.at("var");
        self.advance();
        let binder = Box::new(self.binder()?);
        self.expect("=")?;
        Ok(Kind::Let { mutable, binder, value: self.expression()? })
    }

    fn binder(&mut self) -> Result<Binder> {
        Ok(Binder { pattern: self.pattern(0)?, ty: self.eat(":").then(|| self.type_expr(0)).transpose()? })
    }

    fn pattern(&mut self, depth: usize) -> Result<Pattern> {
        let open = self.token().span;
        self.limit_tuples(depth)?;
        if !self.eat("(") {
            return self.name("a name").map(Pattern::Name);
        }
        let mut items = self.list(open, ")", |parser| parser.pattern(depth + 1))?;
        Ok(if self.is_group(items.len(), open)? { items.remove(0) } else { Pattern::Tuple(items, self.since(open)) })
    }

    /// The rest of an assignment to `left`, if one follows.
    fn assignment(&mut self, left: Id) -> Result<Option<Assignment>> {
        let operator = match self.peek(0) {
            "=" => None,
            "+=" => Some(Pointwise::Add),
            "-=" => Some(Pointwise::Sub),
            "*=" => Some(Pointwise::Mul),
            "/=" => Some(Pointwise::DIV),
            _ => return Ok(None),
        };
        self.advance();
        self.assignments += 1;
        let (place, mut variable, mut subscripts) = (self.tree[left].span, left, Vec::new());
        while let Kind::Index(array, inner) = &self.tree[variable].kind {
            subscripts.insert(0, inner.clone());
            variable = *array;
        }
        let error = Diagnostic::new("only a `var`, or a part of one, can be assigned to").at(place);
        match self.tree[variable].kind {
            Kind::Name => Ok(Some(Assignment {
                variable,
                subscripts,
                place,
                operator,
                value: self.expression()?,
                is_restated: false,
            })),
            Kind::Tuple(_) => Err(error.help("open the tuple with `let (p, q) = …;`, then assign each part")),
            _ => Err(error),
        }
    }

    fn clause(&mut self) -> Result<Clause> {
        self.expect("for")?;
        if self.at("(") {
            return Err(self.expected("a name").help(format!("write `for i in 0..n {{ … }}`; {}", habits::RANGE)));
        }
        let name = self.name("a name")?;
        self.expect("in")?;
        let start = self.expression()?;
        if !self.eat("..") {
            let error = Diagnostic::new("expected a range, `start..end`").at(self.since(self.tree[start].span));
            return Err(error.help(match self.tree[start].kind {
                _ if self.at(":") => "`1:n` is written `0..n`: indices count from 0, and a range leaves out its end",
                Kind::Name => "to visit an array, write `for i in 0..len(a)` and use `a[i]`",
                _ => habits::RANGE,
            }));
        }
        if self.at("=") {
            return Err(self.expected("the range's end").help("a range leaves out its end: write `0..n + 1`"));
        }
        Ok(Clause { name, start, end: self.expression()?, step: self.step()? })
    }

    fn step(&mut self) -> Result<Option<Id>> {
        self.eat("by").then(|| self.expression()).transpose()
    }

    /// Items between commas, up to and including `close`.
    fn list<T>(&mut self, open: Span, close: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            if !self.eat(",") && !self.at(close) {
                return Err(self.unclosed(open, &format!("`,` or `{close}`")));
            }
        }
        Ok(items)
    }

    /// Whether the brackets just closed, with `count` items, only group: `(a)` does, and `(a,)` is a tuple.
    fn is_group(&self, count: usize, open: Span) -> Result<bool> {
        if count == 0 {
            return Err(Diagnostic::new("there is nothing between these brackets").at(self.since(open)));
        }
        Ok(count == 1 && self.text_of(self.next - 2) != ",")
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.deepen()?;
        let parsed = with_stack(|| parse(self));
        self.depth -= 1;
        parsed
    }

    fn deepen(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth <= MAX_NESTING {
            return Ok(());
        }
        let error = Diagnostic::new(format!("the program is nested too deeply: the limit is {MAX_NESTING} levels"));
        Err(error.at(self.token().span).help("name some of the inner parts with `let`"))
    }

    fn limit_tuples(&self, depth: usize) -> Result<()> {
        if depth <= MAX_RANK {
            return Ok(());
        }
        Err(Diagnostic::new(format!("this is nested too deeply: the limit is {MAX_RANK} levels")).at(self.token().span))
    }

    fn token(&self) -> Token {
        self.tokens[self.next]
    }

    fn text_of(&self, index: usize) -> &'t str {
        self.tokens.get(index).map_or("", |token| &self.text[token.span.start as usize..token.span.end as usize])
    }

    fn peek(&self, ahead: usize) -> &'t str {
        self.text_of(self.next + ahead)
    }

    fn at(&self, text: &str) -> bool {
        self.peek(0) == text
    }

    /// Moves past a token that is not the last.
    fn advance(&mut self) -> Span {
        self.next += 1;
        self.tokens[self.next - 1].span
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.at(text);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, text: &str) -> Result<Span> {
        if self.at(text) { Ok(self.advance()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn name(&mut self, what: &str) -> Result<Span> {
        self.by_is_a_name |= self.at("by");
        if self.token().class == Class::Name { Ok(self.advance()) } else { Err(self.expected(what)) }
    }

    /// From `start` to the end of the last token taken.
    fn since(&self, start: Span) -> Span {
        Span { start: start.start, end: self.tokens[self.next - 1].span.end }
    }

    fn push(&mut self, kind: Kind, start: Span) -> Id {
        let span = self.since(start);
        self.tree.push(kind, span)
    }

    fn expected(&self, what: &str) -> Diagnostic {
        let Token { class, span } = self.token();
        let found = match class {
            Class::End => "the end of the file".into(),
            Class::Keyword => format!("the keyword `{}`", self.peek(0)),
            Class::Symbol if !self.peek(0).starts_with(|c: char| c.is_ascii_graphic()) => {
                format!("`{}`", self.peek(0).escape_debug())
            }
            _ => format!("`{}`", self.tree.excerpt(span)),
        };
        // `return x`, `np.exp` and `lambda x` go wrong at their second token.
        let before = self.next.checked_sub(1).map(|index| self.text_of(index));
        let before = before.filter(|&word| STUMBLING_WORDS.contains(&word));
        let word = if class == Class::Quoted { "\"" } else { self.peek(0) };
        let help = before.and_then(habits::advice).or_else(|| habits::advice(word));
        Diagnostic { help: help.map(Into::into), ..Diagnostic::new(format!("expected {what}, found {found}")).at(span) }
    }

    fn unclosed(&self, open: Span, what: &str) -> Diagnostic {
        let error = self.expected(what);
        match self.peek(0) {
            ":" if error.help.is_none() => error.help("slices are written `a[i..j]`, `a[i..]` and `a[.., k]`"),
            ".." if error.help.is_none() => error.help("a range stands only in a subscript or after `in`"),
            "=" => error.help("arguments have no names, and equality is `==`"),
            _ if error.help.is_some() => error,
            _ => error.note(open, format!("this `{}` is not closed", self.tree.text(open))),
        }
    }
}

/// Words of other languages that parse as names here.
const STUMBLING_WORDS: [&str; 13] =
    ["return", "lambda", "mut", "const", "import", "elif", "elseif", "def", "np", "jnp", "numpy", "math", "torch"];
