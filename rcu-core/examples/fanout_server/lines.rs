//! Splitting input into lines, in bounded memory.

use std::mem;

use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};

pub struct Lines<R> {
    input: BufReader<R>,
    line: Vec<u8>,
    /// The limit that the line has passed. The rest of it is being skipped.
    exceeded: Option<usize>,
}

impl<R: AsyncRead + Unpin> Lines<R> {
    pub fn new(input: R) -> Self {
        Self {
            input: BufReader::new(input),
            line: Vec::new(),
            exceeded: None,
        }
    }

    /// The next line, or what was wrong with it, or `None` once the client has gone.
    ///
    /// It asks for `limit` as bytes arrive, so a change also reaches a client that was idle.
    /// Cancelling it loses nothing.
    pub async fn next(&mut self, limit: impl Fn() -> usize) -> Option<Result<String, String>> {
        loop {
            let buffered = self.input.fill_buf().await.ok()?;
            if buffered.is_empty() {
                let is_cut_short = self.finish() != Ok(String::new());
                return is_cut_short.then(|| Err("the last line has no newline".to_owned()));
            }
            let newline = buffered.iter().position(|&byte| byte == b'\n');
            let part = &buffered[..newline.unwrap_or(buffered.len())];
            let limit = limit();
            if self.line.len() + part.len() > limit {
                self.exceeded = Some(limit);
            } else {
                self.line.extend_from_slice(part);
            }
            let used = part.len() + usize::from(newline.is_some());
            self.input.consume(used);
            if newline.is_some() {
                return Some(self.finish());
            }
        }
    }

    fn finish(&mut self) -> Result<String, String> {
        let line = mem::take(&mut self.line);
        match self.exceeded.take() {
            Some(limit) => Err(format!("line too long; the limit is {limit} bytes")),
            None => String::from_utf8(line).map_err(|_| "the line is not UTF-8".to_owned()),
        }
    }
}
