//! Runs the Rust blocks of the manual as doctests: `cargo test -p rcu-docs`.

macro_rules! pages {
    ($($name:ident = $path:literal,)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!($path)]
        mod $name {}
    )*};
}

pages! {
    flavours = "flavours.md",
    guide = "guide.md",
    hosts = "hosts.md",
    migration = "migration.md",
    production = "production.md",
    readme = "../README.md",
    recipes = "recipes.md",
}
