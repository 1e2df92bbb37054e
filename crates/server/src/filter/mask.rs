//! Masks personal data by its shape. It finds what is written in the usual ways, and no more.

use std::sync::LazyLock;

use narthex_gate::PersonalData;
use narthex_json::{Object, Piece};
use narthex_vault::sensitive::REDACTED;
use regex::Regex;

/// In this order, so that no part of an account number is taken for a shorter number.
#[expect(clippy::expect_used, reason = "the patterns are constants, compiled by the tests below")]
static SHAPES: LazyLock<[(PersonalData, Regex); 4]> = LazyLock::new(|| {
    [
        (PersonalData::Email, r"[\p{L}\p{N}._%+'-]+@[\p{L}\p{N}-]+(?:\.[\p{L}\p{N}-]+)*\.\p{L}{2,}"),
        (PersonalData::Iban, r"(?-u)\b[A-Z]{2}[0-9]{2}(?: ?[A-Z0-9]){11,30}\b"),
        (PersonalData::Card, r"(?-u)\b[2-6](?:[ -]?[0-9]){12,18}\b"),
        (PersonalData::Phone, r"(?-u)\B\+[1-9](?:[ ().-]{0,2}[0-9]){7,14}\b|(?:\([0-9]{3}\) ?|\b[0-9]{3}[ .-])[0-9]{3}[ .-][0-9]{4}\b|\b0[1-9][0-9]{1,3}[ /][0-9]{3,4} ?[0-9]{3,4}\b"),
    ]
    .map(|(kind, pattern)| (kind, Regex::new(pattern).expect("a valid pattern")))
});

/// A mask reads as a scrubbed secret does, so that saving it over the real value asks too.
pub(crate) fn mask(object: Object, kinds: &[PersonalData]) -> Object {
    if kinds.is_empty() {
        return object;
    }
    let replace = |piece: Piece<'_>| match piece {
        Piece::Key(text) | Piece::String(_, text) | Piece::Scalar(_, text) => {
            Some(mask_text(text, kinds)).filter(|masked| masked != text)
        }
        Piece::Container(_) => None,
    };
    object.map(|key, value| {
        if matches!(key, "requestState" | "taskId" | "task" | "progressToken") { value } else { value.rewrite(replace) }
    })
}

fn mask_text(text: &str, kinds: &[PersonalData]) -> String {
    SHAPES.iter().filter(|(kind, _)| kinds.contains(kind)).fold(text.to_owned(), |text, (kind, shape)| {
        let (mut out, mut copied, mut searched) = (String::new(), 0, 0);
        while let Some(found) = shape.find_at(&text, searched) {
            // A pattern may have run on into the next word or number.
            let mut lengths = found.as_str().rmatch_indices([' ', '-']).map(|(length, _)| length);
            let is_one = |length: &usize| is_valid(*kind, found.as_str().get(..*length).unwrap_or_default());
            match Some(found.len()).filter(is_one).or_else(|| lengths.find(is_one)) {
                Some(length) => {
                    out.extend([text.get(copied..found.start()).unwrap_or_default(), REDACTED]);
                    (copied, searched) = (found.start() + length, found.start() + length);
                }
                None => searched = found.start() + 1,
            }
        }
        out + text.get(copied..).unwrap_or_default()
    })
}

/// Check digits keep order numbers and timestamps from being masked.
fn is_valid(kind: PersonalData, text: &str) -> bool {
    let digits = || text.chars().filter_map(|c| c.to_digit(36)).collect::<Vec<_>>();
    match kind {
        PersonalData::Card => {
            let (digits, doubled) = (digits(), |digit: u32| digit * 2 / 10 + digit * 2 % 10);
            let sum: u32 = digits
                .iter()
                .rev()
                .enumerate()
                .map(|(at, digit)| if at % 2 == 1 { doubled(*digit) } else { *digit })
                .sum();
            digits.len() >= 13 && sum.is_multiple_of(10)
        }
        PersonalData::Iban => {
            let digits = digits();
            let rotated = digits.iter().skip(4).chain(digits.iter().take(4));
            digits.len() >= 15
                && rotated.fold(0, |rest, digit| (rest * if *digit < 10 { 10 } else { 100 } + digit) % 97) == 1
        }
        PersonalData::Email | PersonalData::Phone => true,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn personal_data_is_masked_and_other_numbers_are_not() {
        let all = [PersonalData::Email, PersonalData::Phone, PersonalData::Card, PersonalData::Iban];
        for (text, expected) in [
            ("to zoë.o'neil+x@mail.example.co.uk.", "to #."),
            ("+44 20 7946 0958, (415) 555-0132, 415-555-0132 or 020 7946 0958", "#, #, # or #"),
            ("12 4111 1111 1111 1111 12 and 378282246310005", "12 # 12 and #"),
            ("GB82 WEST 1234 5698 7654 32 EUR, DE89370400440532013000", "# EUR, #"),
        ] {
            assert_eq!(mask_text(text, &all), expected.replace('#', REDACTED));
        }
        let innocent = "2026-12-21 10:15:00+01:00 1800000000000 4111111111111112 192.168.100.200 react@18.2.0 GB00WEST12345698765432";
        assert_eq!(mask_text(innocent, &all), innocent);
    }
}
