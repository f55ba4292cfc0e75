"""A data set as users write one. It lies here because a spawned worker must import it."""


class RestoredClips:
    def __init__(self, restorer, clips, task):
        self.restorer = restorer
        self.clips = clips
        self.task = task

    def __len__(self):
        return len(self.clips)

    def __getitem__(self, index):
        return self.restorer.restore_array(self.clips[index], 44100, self.task)[0]
