use crate::model::{Error, Result, limits};

pub fn check_bans(count: usize) -> Result<()> {
    if count > limits::BANS {
        return Err(Error::invalid("userId", format_args!("a tenant has at most {} bans", limits::BANS)));
    }
    Ok(())
}
