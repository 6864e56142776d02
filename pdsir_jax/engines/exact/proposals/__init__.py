"""The building blocks of proposals that several moves share."""
