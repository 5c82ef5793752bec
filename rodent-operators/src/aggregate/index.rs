//! Numbering 64-bit words in the order that they first appear.
//!
//! While the words lie close together, a word's number is found by indexing an array. Otherwise it is
//! found by hashing.

use hashbrown::HashMap;

/// A span of words that is indexed directly even if few of them occur. Its array fits in a cache.
const SPARSE_SPAN: usize = 1 << 20;

#[derive(Default)]
pub struct WordIndex {
    /// The word that has each number. That of the null is a placeholder.
    words: Vec<i64>,
    null: Option<u32>,
    /// The least and the greatest word.
    range: Option<(i64, i64)>,
    /// How many words have been looked up, which bounds what setting up an array may cost.
    lookups: usize,
    /// For the word `base + i`, one more than its number, or zero if it has none.
    slots: Vec<u32>,
    base: i64,
    /// Used instead of `slots`, which is then empty.
    hashed: Option<HashMap<i64, u32>>,
}

impl WordIndex {
    pub fn len(&self) -> usize {
        self.words.len()
    }

    pub fn is_direct(&self) -> bool {
        self.hashed.is_none()
    }

    pub fn bytes(&self) -> usize {
        let hashed = self.hashed.as_ref().map_or(0, HashMap::allocation_size);
        8 * self.words.capacity() + 4 * self.slots.capacity() + hashed
    }

    /// The words by their numbers, and the number of the null.
    pub fn into_words(self) -> (Vec<i64>, Option<u32>) {
        (self.words, self.null)
    }

    /// Sets `numbers` to those of `words`.
    pub fn number(&mut self, words: impl ExactSizeIterator<Item = i64>, numbers: &mut Vec<u32>) {
        self.begin(words.len(), numbers);
        if self.is_direct() {
            return numbers.extend(words.map(|word| self.find(word)));
        }
        // Rows that are stored together often have the same key.
        let mut last = None;
        numbers.extend(words.map(|word| match last {
            Some((same, number)) if same == word => number,
            _ => {
                let known = self.hashed.as_ref().and_then(|hashed| hashed.get(&word));
                let number = known.copied().unwrap_or_else(|| self.add(word));
                last = Some((word, number));
                number
            }
        }));
    }

    /// As [`number`](Self::number), where a null is one more word.
    pub fn number_nullable(
        &mut self,
        words: impl ExactSizeIterator<Item = Option<i64>>,
        numbers: &mut Vec<u32>,
    ) {
        self.begin(words.len(), numbers);
        numbers.extend(words.map(|word| match word {
            Some(word) => self.find(word),
            None => *self.null.get_or_insert_with(|| {
                self.words.push(0);
                self.words.len() as u32 - 1
            }),
        }));
    }

    /// Changes each word and keeps its number. Different words must stay different.
    pub fn rewrite(&mut self, change: impl Fn(i64) -> i64) {
        self.words.iter_mut().for_each(|word| *word = change(*word));
        let words = self.words.iter().copied();
        self.range = words.clone().min().zip(words.max());
        self.rebuild();
    }

    fn begin(&mut self, words: usize, numbers: &mut Vec<u32>) {
        numbers.clear();
        self.lookups += words;
        // The margin keeps it from switching back and forth.
        if !self.is_direct() && self.span() < self.direct_span() / 2 {
            self.rebuild();
        }
    }

    #[inline]
    fn find(&mut self, word: i64) -> u32 {
        match self.slots.get(self.slot(word)) {
            Some(&slot) if slot != 0 => slot - 1,
            _ => self.add(word),
        }
    }

    #[inline]
    fn slot(&self, word: i64) -> usize {
        usize::try_from(word.wrapping_sub(self.base) as u64).unwrap_or(usize::MAX)
    }

    /// The number of a word that is not in `slots`.
    #[inline(never)]
    fn add(&mut self, word: i64) -> u32 {
        let number = self.words.len() as u32;
        if let Some(hashed) = &mut self.hashed {
            let known = *hashed.entry(word).or_insert(number);
            if known != number {
                return known;
            }
        }
        self.words.push(word);
        let (min, max) = self.range.unwrap_or((word, word));
        self.range = Some((min.min(word), max.max(word)));
        let slot = self.slot(word);
        match self.slots.get_mut(slot) {
            Some(slot) => *slot = number + 1,
            None if self.hashed.is_none() => self.rebuild(),
            None => {}
        }
        number
    }

    fn span(&self) -> u64 {
        self.range.map_or(0, |(min, max)| max.abs_diff(min))
    }

    fn direct_span(&self) -> u64 {
        let affordable = self.lookups.saturating_mul(32).max(1024);
        affordable.min(SPARSE_SPAN.max(8 * self.words.len())) as u64
    }

    fn rebuild(&mut self) {
        let numbered = self.words.iter().copied().zip(0..);
        let numbered = numbered.filter(|&(_, number)| Some(number) != self.null);
        let span = self.span();
        if span >= self.direct_span() {
            (self.hashed, self.slots) = (Some(numbered.collect()), Vec::new());
            return;
        }
        // Room on both sides, so that a range that keeps growing is rebuilt only now and then.
        let room = span as usize / 2 + 32;
        let mut slots = vec![0; span as usize + 2 * room];
        self.base = self
            .range
            .map_or(0, |(min, _)| min.wrapping_sub(room as i64));
        for (word, number) in numbered {
            slots[self.slot(word)] = number + 1;
        }
        (self.hashed, self.slots) = (None, slots);
    }
}
