//! The protocol. Each line but `QUIT` gets one line in reply, `OK ...` or `ERR ...`. A subscriber
//! also gets `MSG topic text`, and `BYE reason` comes last.

pub const HELP: &str =
    "SUB topic | UNSUB topic | PUB topic text | LIMITS | SET limit value | STATS | QUIT | SHUTDOWN";

pub enum Command<'a> {
    Subscribe { topic: &'a str },
    Unsubscribe { topic: &'a str },
    Publish { topic: &'a str, text: &'a str },
    Limits,
    Set { limit: &'a str, value: &'a str },
    Stats,
    Help,
    Quit,
    Shutdown,
}

impl<'a> Command<'a> {
    pub fn parse(line: &'a str) -> Result<Self, String> {
        let (verb, arguments) = split_word(line.trim());
        // They would reach other people's terminals.
        if arguments.contains(|letter: char| letter.is_control() && letter != '\t') {
            return Err("the line has a control character".to_owned());
        }
        let (first, rest) = split_word(arguments);
        let count = arguments.split_whitespace().take(2).count();
        Ok(match (verb.to_ascii_uppercase().as_str(), count) {
            ("SUB", 1) => Self::Subscribe { topic: first },
            ("UNSUB", 1) => Self::Unsubscribe { topic: first },
            ("PUB", 2) => Self::Publish {
                topic: first,
                text: rest,
            },
            ("LIMITS", 0) => Self::Limits,
            ("SET", 2) => Self::Set {
                limit: first,
                value: rest,
            },
            ("STATS", 0) => Self::Stats,
            ("HELP", 0) => Self::Help,
            ("QUIT", 0) => Self::Quit,
            ("SHUTDOWN", 0) => Self::Shutdown,
            _ => return Err(format!("expected {HELP}")),
        })
    }
}

fn split_word(text: &str) -> (&str, &str) {
    let (word, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
    (word, rest.trim_start())
}
