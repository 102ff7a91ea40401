//! Encodes a batch of the log for the other nodes, frames included, so that they can deliver it without the database.
//!
//! The cursor before the batch comes first. Each entry follows with its cursor, its two times, its event as JSON,
//! its frame, its frame for viewers and its summary. The last four have their length in front, which is 0 for one that
//! is absent. A node that cannot read a batch loses nothing, since
//! it finds the gap and reads the database.

use crate::{
    fanout::{Batch, Delivery, Frame},
    model::{Cursor, Entry, Error, Result, Timestamp},
};

/// An entry without its frame takes about this much.
const USUAL_ENTRY_BYTES: usize = 256;

pub fn encode_batch(batch: &Batch) -> Result<Vec<u8>> {
    let sizes = batch.deliveries.iter().map(|delivery| USUAL_ENTRY_BYTES + delivery.frame.as_bytes().len());
    let mut bytes = Vec::with_capacity(sizes.sum());
    bytes.extend(batch.after.to_bytes());
    for Delivery { entry, frame, viewer_frame, summary } in &batch.deliveries {
        let event = serde_json::to_vec(&entry.event).map_err(Error::internal)?;
        bytes.extend(entry.cursor.to_bytes());
        bytes.extend(entry.at.0.to_be_bytes());
        bytes.extend(entry.wall.0.to_be_bytes());
        write_with_length(&mut bytes, &event);
        write_with_length(&mut bytes, frame.payload());
        write_with_length(&mut bytes, viewer_frame.as_ref().map_or(&[], Frame::payload));
        let summary = summary.as_ref().map(serde_json::to_vec).transpose().map_err(Error::internal)?;
        write_with_length(&mut bytes, &summary.unwrap_or_default());
    }
    Ok(bytes)
}

pub fn decode_batch(bytes: &[u8]) -> Option<Batch> {
    let mut reader = ByteReader { unread: bytes };
    let after = reader.cursor()?;
    let mut deliveries = Vec::new();
    while !reader.unread.is_empty() {
        let cursor = reader.cursor()?;
        let at = reader.time()?;
        let wall = reader.time()?;
        let event = serde_json::from_slice(reader.part_with_length()?).ok()?;
        let frame = Frame::encoded_json(reader.part_with_length()?);
        let viewer_frame = match reader.part_with_length()? {
            [] => None,
            json => Some(Frame::encoded_json(json)),
        };
        let summary = match reader.part_with_length()? {
            [] => None,
            json => Some(serde_json::from_slice(json).ok()?),
        };
        deliveries.push(Delivery { entry: Entry { cursor, at, wall, event }, frame, viewer_frame, summary });
    }
    Some(Batch { after, deliveries })
}

fn write_with_length(bytes: &mut Vec<u8>, part: &[u8]) {
    bytes.extend((part.len() as u32).to_be_bytes());
    bytes.extend_from_slice(part);
}

/// Each method returns `None` if too few bytes are left.
struct ByteReader<'a> {
    unread: &'a [u8],
}

impl<'a> ByteReader<'a> {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.unread.split_off(..N)?.try_into().ok()
    }

    fn cursor(&mut self) -> Option<Cursor> {
        self.array().map(Cursor::from_bytes)
    }

    fn time(&mut self) -> Option<Timestamp> {
        self.array().map(i64::from_be_bytes).map(Timestamp)
    }

    fn part_with_length(&mut self) -> Option<&'a [u8]> {
        let length = u32::from_be_bytes(self.array()?) as usize;
        self.unread.split_off(..length)
    }
}
