//! The numbers that stand for messages in `broadcast` and `read`.

use vcube_model::Id;
use vcube_model::user::{Json, Message};

/// Far from the small numbers that programs count with, so that a value is known when it is seen.
const BASE: u32 = 100_000;

/// More than any source broadcasts.
const PER_SOURCE: u32 = 100;

/// The value of `message`: 100201 for the first message of node 2.
pub fn value(message: Message) -> u32 {
    BASE + PER_SOURCE * message.source.0 + message.number
}

/// The message of one of `n` nodes that the JSON `text` stands for.
pub fn message(text: &str, n: u32) -> Option<Message> {
    let place = text.parse::<u32>().ok()?.checked_sub(BASE)?;
    let (source, number) = (Id(place / PER_SOURCE), place % PER_SOURCE);
    (source.0 < n && number > 0).then_some(Message { source, number })
}

/// The messages whose values appear anywhere in `packet`.
pub fn mentioned(packet: &Json, n: u32) -> impl Iterator<Item = Message> {
    let numbers = packet.as_str().split(|c: char| !c.is_ascii_digit());
    numbers.filter_map(move |number| message(number, n))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_messages_own_value_stands_for_it() {
        let last = Message::from((Id(127), 64));
        assert_eq!(message(&value(last).to_string(), 128), Some(last));
        assert_eq!(message(&value(last).to_string(), 127), None);
        for text in ["1", "100000", "-100001", "100001.0", "\"100001\"", "null"] {
            assert_eq!(message(text, 3), None, "{text}");
        }
    }

    #[test]
    fn values_are_found_in_keys_and_in_text() {
        let packet = r#"{"100001":["n2-100201"],"msg_id":7,"time":1000011}"#;
        let found: Vec<_> = mentioned(&packet.parse().unwrap(), 3).map(value).collect();
        assert_eq!(found, [100_001, 100_201]);
    }
}
