//! Seals (encrypts) a message's body and metadata for its row, and opens them again. While a message is streamed, what
//! is added to its body is sealed in pieces that have rows of their own, so that the whole text need not be rewritten
//! each time.

use super::signatures::{DELETED, STREAMING, signature_values};
use crate::{
    crypto::Keyring,
    model::{Message, MessageId, Metadata, Result, state::MessageText},
    search::{SearchSigner, Signature},
    store::db::{Value, values},
};
use base64::{Engine, engine::general_purpose::STANDARD};

/// A finished text in its stored form, with its search signature. A sender's own task can make one, which spares the
/// writer that work.
#[derive(Clone)]
pub struct SealedText {
    pub(in crate::store) message: MessageId,
    sealed: Vec<u8>,
    signature: Signature,
}

impl SealedText {
    pub fn new(text: &MessageText, keys: &Keyring) -> Result<Self> {
        let sealed = seal_text(keys, text)?;
        let signature = SearchSigner::new(keys, text.conversation).sign(text.body);
        Ok(Self { message: text.message, sealed, signature })
    }
}

/// Returns the sealed text, which a deleted message lacks, and the values for the columns of its search signature.
/// `presealed` is used if it is given, and must hold the message's present text.
pub(in crate::store) fn text_values(
    message: &Message,
    keys: &Keyring,
    presealed: Option<&SealedText>,
) -> Result<(Option<Vec<u8>>, [Value; 6])> {
    let Some(body) = &message.body else { return Ok((None, signature_values(DELETED, Signature::default()))) };
    let text = MessageText {
        message: message.id,
        conversation: message.conversation_id,
        body,
        metadata: Some(&message.metadata),
    };
    if message.is_streaming() {
        return Ok((Some(seal_text(keys, &text)?), signature_values(STREAMING, Signature::default())));
    }
    let SealedText { sealed, signature, .. } = match presealed {
        Some(presealed) => presealed.clone(),
        None => SealedText::new(&text, keys)?,
    };
    Ok((Some(sealed), signature_values(SearchSigner::scheme(keys), signature)))
}

/// Seals the body's length in four bytes, the body, and the metadata's JSON, bound to the message's id.
fn seal_text(keys: &Keyring, text: &MessageText) -> Result<Vec<u8>> {
    let length = (text.body.len() as u32).to_be_bytes();
    let metadata = text.metadata.map(Metadata::to_json).unwrap_or_default();
    keys.seal(text.message.0.as_bytes(), &[&length, text.body.as_bytes(), metadata.as_bytes()])
}

/// Returns the row of `pieces` that holds the body from the byte `start` on.
pub(in crate::store) fn piece_values(message: &Message, start: usize, keys: &Keyring) -> Result<[Value; 3]> {
    let text = message.body.as_ref().and_then(|body| body.as_bytes().get(start..)).unwrap_or_default();
    let sealed = keys.seal(&piece_owner(message.id, start), &[text])?;
    Ok(values![message.id, start, STANDARD.encode(sealed)])
}

/// Returns what a piece is bound to when it is sealed, so that it opens only at its own place in its own message.
fn piece_owner(id: MessageId, start: usize) -> Vec<u8> {
    [id.0.as_bytes().as_slice(), &(start as u64).to_be_bytes()].concat()
}

/// Returns the body and metadata, or `None` if they cannot be opened. `pieces` holds the streamed pieces in order, in
/// base64 and separated by spaces.
pub(in crate::store) fn open_text(
    keys: &Keyring,
    id: MessageId,
    sealed: &[u8],
    pieces: &str,
) -> Option<(String, Metadata)> {
    let plain = keys.open(id.0.as_bytes(), sealed)?;
    let (length, rest) = plain.split_first_chunk()?;
    let (body, metadata) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;

    let mut body = body.to_vec();
    for piece in pieces.split_whitespace() {
        let sealed_piece = STANDARD.decode(piece).ok()?;
        let text = keys.open(&piece_owner(id, body.len()), &sealed_piece)?;
        body.extend(text);
    }
    Some((String::from_utf8(body).ok()?, Metadata::from_json(metadata).ok()?))
}
