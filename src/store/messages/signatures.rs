//! How a message's search signature is stored. A signature is a bit set that lets a search rule a message out without
//! decrypting it. The column `scheme` names the key and the folding of letters that it was made with, or says why the
//! message has none.

use crate::{
    search::Signature,
    store::db::{Value, values},
};

/// The columns of a message that search reads.
pub(in crate::store) const SIGNATURE: &str = "scheme, sig0, sig1, sig2, sig3, long_signature";
/// The `scheme` of a message that is being streamed, which keeps it out of searches.
pub(in crate::store) const STREAMING: i64 = -1;
/// The `scheme` of a message that is deleted.
pub(in crate::store) const DELETED: i64 = 0;

/// This is added to the `scheme` of a message that also has a long signature, so that the index alone can tell.
pub(in crate::store) const LONG: i64 = 128;

/// Returns the values for [`SIGNATURE`].
pub(in crate::store) fn signature_values(scheme: i64, signature: Signature) -> [Value; 6] {
    let Signature { short: [sig0, sig1, sig2, sig3], long } = signature;
    let scheme = if long.is_some() { scheme + LONG } else { scheme };
    values![scheme, sig0, sig1, sig2, sig3, long]
}
