//! A person at a serial terminal, whatever is at the other end.

/// What the console prints when it waits for a line.
pub const PROMPTS: [&str; 2] = ["\n> ", "\n.. "];

pub trait Terminal {
    /// Sends bytes without waiting for them to arrive.
    fn send(&mut self, bytes: &[u8]);

    /// Runs the device until its unread output contains one of `endings`, and takes all of it.
    /// Fails the test if that does not happen.
    fn read_until(&mut self, endings: &[&str]) -> String;

    /// The output up to the next prompt, without that prompt, and with plain line ends.
    fn read_to_prompt(&mut self) -> String {
        let output = self.read_until(&PROMPTS).replace("\r\n", "\n");
        let text = PROMPTS.iter().find_map(|prompt| output.strip_suffix(prompt));
        text.unwrap_or_else(|| panic!("output goes on after a prompt: {output:?}")).to_owned()
    }

    /// Types one line, and returns what lies between its echo and the next prompt.
    fn ask(&mut self, line: &str) -> String {
        self.send(format!("{line}\r").as_bytes());
        self.read_to_prompt().split_once('\n').unwrap_or_default().1.to_owned()
    }

    /// Types each line of `source`. None may fail.
    fn enter(&mut self, source: &str) {
        for line in source.lines() {
            let answer = self.ask(line);
            assert!(!answer.lines().any(|line| line.starts_with("error ")), "{line}\n{answer}");
        }
    }

    /// Enters link mode.
    fn link(&mut self) {
        self.send(b"\x02FROTH-LINK\x03");
        assert!(self.read_until(&["\x03"]).ends_with("\x02FROTH-LINK:OK:0.5\x03"));
    }

    /// Sends a link frame, and returns the line that answers it.
    fn frame(&mut self, id: u32, expression: &str) -> String {
        self.send(format!("\x02{id}:{expression}\x03").as_bytes());
        let mut output = String::new();
        loop {
            output += &self.read_until(&["\n"]);
            let is_reply = |line: &&str| line.starts_with("#ACK ") || line.starts_with("#NAK ");
            if let Some(reply) =
                output.split_inclusive('\n').find(is_reply).and_then(|line| line.strip_suffix('\n'))
            {
                return reply.to_owned();
            }
        }
    }

    /// Presses Ctrl-C, and returns the output up to the prompt.
    fn interrupt(&mut self) -> String {
        self.send(b"\x03");
        self.read_to_prompt()
    }
}
