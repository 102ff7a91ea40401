//! The one form of every message that nodes send each other through Redis:
//!
//! ```text
//! topic:tenant:sender:recipient:<sealed payload>
//! ```
//!
//! The header is plain text, so that a node can route a message before it decrypts it. The recipient is empty in a
//! message to all nodes. The payload is sealed (encrypted and authenticated), and can be opened only with the same
//! header and the same [`VERSION`].

use crate::{
    crypto::Keyring,
    model::{Result, TenantKey, named::named_enum},
};

/// Raise this when any payload changes so that an older node would misread it. Nodes of different versions then drop
/// each other's messages, and learn of each other's writes from the database.
const VERSION: u32 = 1;

named_enum! {
    /// Says what a payload is.
    ///
    /// - `Log`: a batch of events that the sender has stored.
    /// - `Signal`: typing or presence.
    /// - `Policy`: a hint that the tenant's settings have changed.
    /// - `Probe`: a node's check that its own messages come back to it.
    /// - `Writer`: commands for the node that does the tenant's writing, or their results.
    Topic {
        Log = "log", Signal = "signal", Policy = "policy", Probe = "probe", Writer = "writer",
    }
}

#[derive(Clone, Copy)]
pub struct EnvelopeHeader<'a> {
    pub topic: Topic,
    pub tenant: TenantKey,
    pub sender: &'a str,
    /// Names the one node that the message is for, if it is not for all.
    pub recipient: Option<&'a str>,
}

impl EnvelopeHeader<'_> {
    /// Returns the bytes to publish.
    pub fn seal(&self, keys: &Keyring, payload: &[u8]) -> Result<Vec<u8>> {
        let recipient = self.recipient.unwrap_or_default();
        let header = format!("{}:{}:{}:{recipient}:", self.topic.as_str(), self.tenant.0, self.sender);
        let sealed = keys.seal(&associated_data(header.as_bytes()), &[payload])?;
        Ok([header.as_bytes(), &sealed].concat())
    }
}

/// A message as it came from Redis. Its header has been read, but could be forged until [`Self::open`] has succeeded.
pub struct Envelope<'a> {
    pub header: EnvelopeHeader<'a>,
    pub bytes: &'a [u8],
    sealed: &'a [u8],
}

impl<'a> Envelope<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut parts = bytes.splitn(5, |&byte| byte == b':');
        let mut next_text = || str::from_utf8(parts.next()?).ok();
        let topic = next_text()?.parse().ok()?;
        let tenant = TenantKey(next_text()?.parse().ok()?);
        let sender = next_text()?;
        let recipient = Some(next_text()?).filter(|name| !name.is_empty());
        let sealed = parts.next()?;
        Some(Self { header: EnvelopeHeader { topic, tenant, sender, recipient }, bytes, sealed })
    }

    /// Decrypts the payload for the node named `reader`. Returns `None` if the message was tampered with, is for
    /// another node, or was sealed with a key or a version that this node lacks.
    pub fn open(&self, keys: &Keyring, reader: &str) -> Option<Vec<u8>> {
        if self.header.recipient.is_some_and(|recipient| recipient != reader) {
            return None;
        }
        let header = &self.bytes[..self.bytes.len() - self.sealed.len()];
        keys.open(&associated_data(header), self.sealed)
    }
}

/// Returns the bytes that the encryption authenticates along with the payload, without hiding them.
fn associated_data(header: &[u8]) -> Vec<u8> {
    [b"envelope ".as_slice(), &VERSION.to_be_bytes(), header].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::generate_encryption_key;

    #[test]
    fn a_payload_opens_only_under_its_own_header_and_for_its_recipient() {
        let keys = Keyring::parse(&generate_encryption_key()).unwrap();
        let header = EnvelopeHeader { topic: Topic::Writer, tenant: TenantKey(7), sender: "a", recipient: Some("b") };
        let bytes = header.seal(&keys, b"one:two").unwrap();
        let open = |bytes: &[u8], reader| Envelope::parse(bytes).unwrap().open(&keys, reader);

        assert_eq!(open(&bytes, "b").unwrap(), b"one:two");
        assert_eq!(open(&bytes, "c"), None);

        let sealed = bytes.strip_prefix(b"writer:7:a:b:").unwrap();
        for forged in ["log:7:a:b:", "writer:8:a:b:", "writer:7:c:b:", "writer:7:a::"] {
            assert_eq!(open(&[forged.as_bytes(), sealed].concat(), "b"), None, "{forged}");
        }
    }
}
