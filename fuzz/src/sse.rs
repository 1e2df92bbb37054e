//! Server-sent events: in pieces of any size, the decoder gives what the standard's steps give for the whole text.

use std::time::Duration;

use narthex_mcp::Frame;
use narthex_mcp::sse::Decoder;

/// Beyond this, the decoder cuts a name or an id short.
const MAX_FIELD: usize = 1024;

#[derive(Debug, Default, PartialEq)]
struct Read {
    events: Vec<(String, String)>,
    last_id: Option<String>,
    retry: Option<Duration>,
}

pub fn check(input: &[u8]) {
    let whole = decoded(input, usize::MAX, input.len());
    assert_eq!(decoded(input, 1, input.len()), whole);
    assert_eq!(decoded(input, 3, 8).events.len(), whole.events.len());
    if input.len() < MAX_FIELD {
        assert_eq!(whole, by_the_standard(&String::from_utf8_lossy(input)));
    }
}

fn decoded(input: &[u8], piece: usize, limit: usize) -> Read {
    let (mut decoder, mut events) = (Decoder::new(limit), Vec::new());
    for mut piece in input.chunks(piece) {
        events.extend(std::iter::from_fn(|| decoder.next(&mut piece)).map(|event| match event.data {
            Frame::Whole(data) => (event.name, String::from_utf8_lossy(&data).into_owned()),
            Frame::TooLarge(_) => (event.name, String::new()),
        }));
    }
    Read { events, last_id: decoder.last_id, retry: decoder.retry }
}

/// But for events with empty data, which hold no message.
fn by_the_standard(text: &str) -> Read {
    let text = text.strip_prefix('\u{feff}').unwrap_or(text).replace("\r\n", "\n").replace('\r', "\n");
    let (mut read, mut name, mut data) = (Read::default(), "", Vec::new());
    for line in text.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n')) {
        let (field, value) = line.split_once(':').unwrap_or((line, ""));
        let value = value.strip_prefix(' ').unwrap_or(value);
        match field {
            _ if line.is_empty() => {
                let event = (if name.is_empty() { "message" } else { name }.to_owned(), data.join("\n"));
                read.events.extend(Some(event).filter(|(_, data)| !data.is_empty()));
                (name, data) = ("", Vec::new());
            }
            "event" => name = value,
            "data" => data.push(value),
            "id" if !value.contains('\0') => read.last_id = (!value.is_empty()).then(|| value.into()),
            "retry" if value.bytes().all(|byte| byte.is_ascii_digit()) => {
                read.retry = value.parse().ok().map(Duration::from_millis).or(read.retry);
            }
            _ => {}
        }
    }
    read
}
