//! The `//~` comments of a case.

use std::collections::BTreeMap;
use std::fmt;

use crate::compiler::{Error, Place};

#[derive(Clone, Copy)]
pub struct Mark<'a>(&'a str);

impl Mark<'_> {
    pub fn matches(self, error: &Error) -> bool {
        // A code that is not the error's stays in the text, which then matches nothing.
        let text = error
            .code
            .as_ref()
            .and_then(|code| self.0.strip_prefix(code));
        error.message.contains(text.unwrap_or(self.0).trim())
    }
}

impl fmt::Display for Mark<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }
}

/// A macro's first line, its closing brace and its uses must not be indented.
pub fn parse(source: &str) -> BTreeMap<Place, Mark<'_>> {
    let lines = || (1..).zip(source.lines());
    let mut marks = BTreeMap::new();
    let mut users = vec![None];
    for (line, text) in lines() {
        if let Some(name) = text.strip_prefix("macro_rules! ") {
            let call = format!("{}!", name.trim_end_matches([' ', '{']));
            let uses = lines().filter(|(_, text)| text.starts_with(&call));
            users = uses.map(|(line, _)| Some(line)).collect();
            assert!(!users.is_empty(), "{call} is never used");
        } else if text == "}" {
            users = vec![None];
        }
        if let Some((_, mark)) = text.split_once("//~ ") {
            marks.extend(
                users
                    .iter()
                    .map(|&used_on| (Place { line, used_on }, Mark(mark))),
            );
        }
    }
    assert!(!marks.is_empty(), "the case expects no error");
    marks
}
