"""All that `certified` rests on, and nothing else. Start at `certificate`; docs/method.md has the proof."""
