//! A batch as it travels between nodes: the cursor before it, then each entry with its frame, all sealed.
//! A node that cannot read one loses nothing, since it finds the gap and reads the database.

use crate::{
    crypto::Keyring,
    fanout::{Batch, Delivery, Frame},
    model::{Cursor, Entry, Error, Result, TenantKey, Timestamp},
};

/// Binds a batch to its tenant and to this version of the format.
fn owner(tenant: TenantKey) -> Vec<u8> {
    [b"batch 2 ".as_slice(), &tenant.0.to_be_bytes()].concat()
}

pub fn seal(keys: &Keyring, tenant: TenantKey, batch: &Batch) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(batch.deliveries.iter().map(|it| 256 + it.frame.wire().len()).sum());
    bytes.extend(batch.after.to_bytes());
    for Delivery { entry, frame } in &batch.deliveries {
        bytes.extend(entry.cursor.to_bytes());
        bytes.extend([entry.at, entry.wall].into_iter().flat_map(|time| time.0.to_be_bytes()));
        for part in [&serde_json::to_vec(&entry.event).map_err(Error::internal)?, frame.payload()] {
            bytes.extend((part.len() as u32).to_be_bytes());
            bytes.extend_from_slice(part);
        }
    }
    keys.seal(&owner(tenant), &[&bytes])
}

pub fn open(keys: &Keyring, tenant: TenantKey, sealed: &[u8]) -> Option<Batch> {
    let bytes = keys.open(&owner(tenant), sealed)?;
    let mut reader = Reader(&bytes);
    let mut batch = Batch { after: Cursor::from_bytes(reader.array()?), deliveries: Vec::new() };
    while !reader.0.is_empty() {
        let cursor = Cursor::from_bytes(reader.array()?);
        let at = reader.time()?;
        let wall = reader.time()?;
        let entry = Entry { cursor, at, wall, event: serde_json::from_slice(reader.part()?).ok()? };
        batch.deliveries.push(Delivery { entry, frame: Frame::encoded_json(reader.part()?) });
    }
    Some(batch)
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn time(&mut self) -> Option<Timestamp> {
        self.array().map(i64::from_be_bytes).map(Timestamp)
    }

    fn part(&mut self) -> Option<&'a [u8]> {
        let length = u32::from_be_bytes(self.array()?) as usize;
        self.0.split_off(..length)
    }
}
