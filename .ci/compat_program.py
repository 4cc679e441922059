"""Prints a Rust library that compiles only while the API in rustdoc's JSON files still exists.

Usage: compat_program.py JSON...    From Rust 1.85, each crate after those that it depends on.

The library imports every path, calls every function from one with the same signature, requires
every trait impl (auto traits too), reaches every field, matches every enum, and holds every doc
test. So the compiler decides what is compatible: a looser bound passes, and a tighter one fails.

A kind of item or type that this does not know is an error, so nothing goes unchecked in silence.
"""

import json
import re
import sys

FORMAT_VERSION = 37
# Stable programs cannot name the first two, and have no use for the last as a bound.
UNCHECKED_TRAITS = {"Freeze", "StructuralPartialEq", "Drop"}

# By crate and name, the items that are not at their crate's root. Each `Crate` adds its own.
public_paths = {("arc_swap", "Access"): "arc_swap::access::Access"}


def tagged(value):
    """The variant and contents of one of rustdoc's enums."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


def commas(parts):
    return ", ".join(parts)


class Syntax:
    """Writes rustdoc's types and bounds as Rust."""

    def __init__(self, crate, self_type=None, elided="'_"):
        self.crate, self.self_type, self.elided = crate, self_type, elided

    def with_elided(self, lifetime):
        return Syntax(self.crate, self.self_type, lifetime)

    def lifetime(self, name):
        return self.elided if name in (None, "'_") else name

    def path(self, path, constraints=()):
        name = self.crate.path_to(path["id"])
        kind, args = tagged(path["args"] or {"angle_bracketed": {"args": [], "constraints": []}})
        if kind == "parenthesized":
            return name + self.with_elided("'_").call(args["inputs"], args["output"])
        listed = [self.argument(argument) for argument in args["args"]]
        for each in args["constraints"]:
            listed.append(f"{each['name']} = {self.type(each['binding']['equality']['type'])}")
        listed += constraints
        return f"{name}<{commas(listed)}>" if listed else name

    def call(self, inputs, output):
        return f"({commas(map(self.type, inputs))})" + (
            f" -> {self.type(output)}" if output else ""
        )

    def argument(self, argument):
        kind, it = tagged(argument)
        return self.lifetime(it) if kind == "lifetime" else self.type(it)

    def type(self, node):
        kind, it = tagged(node)
        if kind == "generic":
            return self.self_type if it == "Self" else it
        if kind == "primitive":
            return it
        if kind == "resolved_path":
            return self.path(it)
        if kind == "borrowed_ref":
            mutable = "mut " * it["is_mutable"]
            return f"&{self.lifetime(it['lifetime'])} {mutable}({self.type(it['type'])})"
        if kind == "raw_pointer":
            return f"*{'mut' if it['is_mutable'] else 'const'} {self.type(it['type'])}"
        if kind == "tuple":
            return "(" + "".join(f"{self.type(part)}, " for part in it) + ")"
        if kind == "slice":
            return f"[{self.type(it)}]"
        if kind == "array":
            return f"[{self.type(it['type'])}; {it['len']}]"
        if kind == "impl_trait":
            return f"impl {self.bounds(it)}"
        if kind == "dyn_trait":
            traits = [self.path(each["trait"]) for each in it["traits"]]
            return "dyn " + " + ".join(traits + [it["lifetime"]] * bool(it["lifetime"]))
        if kind == "function_pointer":
            inputs = [node for _, node in it["sig"]["inputs"]]
            call = self.with_elided("'_").call(inputs, it["sig"]["output"])
            return "unsafe " * it["header"]["is_unsafe"] + "fn" + call
        if kind == "qualified_path":
            return f"<{self.type(it['self_type'])} as {self.path(it['trait'])}>::{it['name']}"
        raise NotImplementedError(node)

    def bounds(self, bounds):
        def one(bound):
            kind, it = tagged(bound)
            if kind == "outlives":
                return self.lifetime(it)
            return "?" * (it["modifier"] == "maybe") + self.path(it["trait"])

        return " + ".join(map(one, bounds))


class Generics:
    """The parameters and bounds of some nested items, such as an impl and its method."""

    def __init__(self, syntax, *scopes):
        self.lifetimes, self.names, self.declared, self.bounds = [], [], [], []
        for scope in scopes:
            for param in scope["params"]:
                self.add(syntax, param["name"], *tagged(param["kind"]))
            for predicate in scope["where_predicates"]:
                it = predicate["bound_predicate"]
                self.bounds.append(f"{syntax.type(it['type'])}: {syntax.bounds(it['bounds'])}")

    def add(self, syntax, name, kind, it):
        if kind == "lifetime":
            self.lifetimes.append(name)
            self.bounds += [f"{name}: {other}" for other in it["outlives"]]
        elif kind == "const":
            self.names.append(name)
            self.declared.append(f"const {name}: {syntax.type(it['type'])}")
        elif not it["is_synthetic"]:
            self.names.append(name)
            self.declared.append(name)
            self.bounds += [f"{name}: {syntax.bounds(it['bounds'])}"] * bool(it["bounds"])

    def function(self, head, signature, body, bounds=()):
        """`'any` and `'this` stand for lifetimes that the original left unnamed."""
        params = commas(["'any", "'this", *self.lifetimes, *self.declared])
        return f"{head}<{params}>{signature} where {commas([*self.bounds, *bounds])} {{ {body} }}"


class Crate:
    def __init__(self, file):
        with open(file, encoding="utf-8") as source:
            self.json = json.load(source)
        if self.json["format_version"] != FORMAT_VERSION:
            sys.exit(f"error: {file} is not in version {FORMAT_VERSION} of rustdoc's format")
        self.syntax = Syntax(self)
        root = self.item(self.json["root"])
        self.exports = list(self.exports_of(root, root["name"]))
        self.own_paths = {id: path for path, id in self.exports if self.is_own(id)}
        for id, path in self.own_paths.items():
            public_paths[root["name"], self.item(id)["name"]] = path

    def item(self, id):
        return self.json["index"].get(str(id))

    def is_own(self, id):
        return self.item(id) is not None and self.item(id)["crate_id"] == 0

    def path_to(self, id):
        """A public path to an item. Rustdoc gives the one at which it is defined."""
        if self.is_own(id):
            return self.own_paths[id]
        crate, *modules, name = self.json["paths"][str(id)]["path"]
        if crate in ("core", "alloc", "std"):
            return f"std::{modules[0]}::{name}"
        return public_paths.get((crate, name), f"{crate.replace('serde_core', 'serde')}::{name}")

    def exports_of(self, module, prefix):
        for item in map(self.item, module["inner"]["module"]["items"]):
            link = item["inner"].get("use")
            if link and link["is_glob"]:
                yield from self.exports_of(self.item(link["id"]), prefix)
                continue
            export = link or item
            path, target = f"{prefix}::{export['name']}", self.item(export["id"])
            yield path, export["id"]
            if target and "module" in target["inner"]:
                yield from self.exports_of(target, path)

    def checks(self):
        for path, id in self.exports:
            yield f"use {path};"
            if not self.is_own(id):
                if self.json["paths"][str(id)]["kind"] != "trait":
                    yield f"fn same(it: &{path}) -> &{self.path_to(id)} {{ it }}"
                continue
            item = self.item(id)
            kind, it = tagged(item["inner"])
            if kind == "function":
                yield self.call(self.syntax, path, it)
            elif kind == "type_alias":
                yield f"fn same(it: {path}) -> {self.syntax.type(it['type'])} {{ it }}"
            elif kind == "trait":
                yield from self.trait(path, it)
            elif kind in ("struct", "enum"):
                yield from self.data_type(path, item)
            elif kind not in ("module", "macro"):  # The released tests expand the macros.
                raise NotImplementedError(path)

    def call(self, syntax, path, function, *outer):
        inputs, output = function["sig"]["inputs"], function["sig"]["output"]
        generics = Generics(syntax, *outer, function["generics"])
        types = [syntax.type(node) for _, node in inputs]
        if inputs and inputs[0][0] == "self" and "borrowed_ref" in inputs[0][1]:
            syntax = syntax.with_elided(inputs[0][1]["borrowed_ref"]["lifetime"] or "'this")
            types[0] = syntax.type(inputs[0][1])
        names = [f"a{n}" for n in range(len(inputs))]
        signature = f"({commas(map(': '.join, zip(names, types)))})"
        signature += f" -> {syntax.type(output)}" if output else ""
        header = function["header"]
        head = "const " * header["is_const"] + "unsafe " * header["is_unsafe"] + "fn call"
        own = commas(Generics(syntax, function["generics"]).names)
        return generics.function(head, signature, f"{path}::<{own}>({commas(names)})")

    def trait(self, path, trait):
        syntax = Syntax(self, "This")
        for method in map(self.item, trait["items"]):
            text = self.call(
                syntax, f"<This as {path}>::{method['name']}", method["inner"]["function"]
            )
            yield text.replace("'this", f"'this, This: {path}", 1)
        public = [bound for bound in trait["bounds"] if "Sealed" not in json.dumps(bound)]
        if public:
            yield (
                f"fn needs<This: {syntax.bounds(public)}>() {{}} "
                f"fn has<This: {path}>() {{ needs::<This>() }}"
            )

    def data_type(self, path, item):
        kind, it = tagged(item["inner"])
        generics = Generics(self.syntax, it["generics"])
        whole = f"{path}<{commas(generics.lifetimes + generics.names)}>"
        yield self.defaults(path, it["generics"])
        if generics.lifetimes:
            shorter = commas(["'any"] * len(generics.lifetimes) + generics.names)
            outlive = [f"{lifetime}: 'any" for lifetime in generics.lifetimes]
            signature = f"(it: {whole}) -> {path}<{shorter}>"
            yield generics.function("fn covariant", signature, "it", outlive)

        for bound in generics.bounds:
            if bound.endswith("'static"):  # A function that takes the type need not state this.
                unstated = Generics(self.syntax, it["generics"])
                unstated.bounds = [each.removesuffix("'static") for each in unstated.bounds]
                body = f"fn needs<T: ?Sized + 'static>() {{}} needs::<{bound.split(':')[0]}>()"
                yield unstated.function("fn implied", f"(it: {whole})", body)

        if kind == "struct":
            arms = [self.arm(path, item, it["kind"])]
        else:
            variants = map(self.item, it["variants"])
            arms = [
                self.arm(f"{path}::{v['name']}", v, v["inner"]["variant"]["kind"]) for v in variants
            ]
            arms += ["_ => {}"] * ("#[non_exhaustive]" in item["attrs"])
        yield generics.function(
            "fn fields", f"(mut it: {whole})", f"match it {{ {' '.join(arms)} }}"
        )

        for each in map(self.item, it["impls"]):
            yield from self.impl(each["inner"]["impl"], generics)

    def defaults(self, path, scope):
        """That the type can be named without its optional parameters, and what they then are."""
        default = lambda param: param["kind"].get("type", {}).get("default")
        required = [param for param in scope["params"] if not default(param)]
        short = [param["name"] for param in required]
        full = short + [self.syntax.type(it) for it in map(default, scope["params"]) if it]
        signature = f"(it: {path}<{commas(short)}>) -> {path}<{commas(full)}>"
        generics = Generics(self.syntax, {**scope, "params": required})
        return generics.function("fn defaults", signature, "it")

    def arm(self, path, item, shape):
        """Matches a struct or variant, and all of its fields if users could."""
        kind, it = tagged(shape)
        if it is None:
            return f"{path} => {{}}"
        ids = it if kind == "tuple" else it["fields"]
        is_open = None in ids or "#[non_exhaustive]" in item["attrs"]
        is_open |= kind != "tuple" and it["has_stripped_fields"]
        fields = [self.item(id) for id in ids if id is not None]
        pattern = [f"{field['name']}: ref mut f{field['name']}" for field in fields] + [
            ".."
        ] * is_open
        body = "".join(
            f"let _: *mut {self.syntax.type(field['inner']['struct_field'])} = f{field['name']}; "
            for field in fields
        )
        return f"{path} {{ {commas(pattern)} }} => {{ {body}}}"

    def impl(self, impl, of_type):
        trait = impl["trait"]
        if (
            impl["blanket_impl"]
            or impl["is_negative"]
            or trait
            and trait["name"] in UNCHECKED_TRAITS
        ):
            return
        this = self.syntax.with_elided("'any").type(impl["for"])
        syntax = Syntax(self, this)
        items = [(item["name"], *tagged(item["inner"])) for item in map(self.item, impl["items"])]
        if not trait:
            for name, kind, it in items:
                if kind == "assoc_const":
                    yield f"const VALUE: {syntax.type(it['type'])} = <{this}>::{name};"
                else:
                    yield self.call(syntax, f"<{this}>::{name}", it, impl["generics"])
            return
        generics = Generics(syntax, impl["generics"])
        if impl["is_synthetic"]:  # Rustdoc leaves the type's own bounds out of an auto trait's.
            generics.bounds += [bound for bound in of_type.bounds if "?" not in bound]
        types = [
            f"{name} = {syntax.type(it['type'])}"
            for name, kind, it in items
            if kind == "assoc_type"
        ]
        syntax = syntax.with_elided("'any")
        goal = syntax.path(trait, types)
        # The types are all in the signature, so that their lifetime bounds are implied.
        arguments = trait["args"]["angle_bracketed"]["args"]
        named = [this] + [syntax.type(each["type"]) for each in arguments if "type" in each]
        signature = f"(it: ({''.join(f'*mut {name}, ' for name in named)}))"
        needs = generics.function("fn needs", signature, "", [f"{this}: {goal}"])
        yield needs + " " + generics.function(
            "fn has", signature, f"needs::<{commas(generics.names)}>(it)"
        )

    def doc_tests(self):
        items = sorted(self.json["index"].values(), key=lambda item: item["id"])
        for docs in (item["docs"] or "" for item in items if item["crate_id"] == 0):
            for tag, code in re.findall(r"^```(.*?)\n(.*?)^```", docs, re.M | re.S):
                if tag in ("", "rust", "no_run", "should_panic"):
                    code = re.sub(r"^\s*#( |$)", "", code, flags=re.M)
                    yield f"fn doc_test() {{ let _ = || {{\n{code}}}; }}"


def main():
    # What is left, such as `deprecated`, is a warning that the library could cause.
    print("#![allow(dead_code, unreachable_patterns, unsafe_op_in_unsafe_fn)]")
    print("#![allow(unused_imports, unused_mut, unused_parens, unused_variables)]")
    for crate in map(Crate, sys.argv[1:]):
        for check in [*crate.checks(), *crate.doc_tests()]:
            print(f"const _: () = {{ {check} }};")


main()
